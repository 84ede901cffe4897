# Three devices follow the mean of their readings, with no coordinator. Each is a shell pipeline that reads
# a file twice a second, as it might read a sensor. The readings are synthetic. From this folder:
#
#   docker compose up --build                                # all settle on 30
#   docker compose exec a sh -c 'echo 40 > /tmp/reading'     # then on 40
#   docker network disconnect follow_gossip follow-c-1       # a and b on 30, and c on its own 60
#   docker network connect --alias c follow_gossip follow-c-1
#
# Compose 1 names that container follow_c_1. See docs/tracking.md.

x-device: &device
  image: ${ACCGOSSIP_IMAGE:-accgossip:latest}
  pull_policy: never
  init: true
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [gossip]
  volumes: ["keys:/keys"]
  entrypoint:
    - sh
    - -c
    - |
      trap : TERM  # Stay until the node has said goodbye.
      accgossip keygen --if-missing "$$ACCGOSSIP_KEY" >&2
      echo "$$READING" > /tmp/reading
      while cat /tmp/reading && sleep 0.5; do :; done | accgossip peer --follow "$$@"
    - device

x-settings: &settings
  ACCGOSSIP_KEY: /keys/cluster.key  # The first container to start makes it.
  ACCGOSSIP_LISTEN: 0.0.0.0:7001
  ACCGOSSIP_FAILURE_TIMEOUT: "4"
  ACCGOSSIP_ATOL: "1e-6"
  TINI_KILL_PROCESS_GROUP: "1"  # So that a stop reaches the whole pipeline.

services:
  a:
    <<: *device
    build:
      context: ../..
      args: [BASE]
    command: a --neighbor b=b:7001 --neighbor c=c:7001
    environment:
      <<: *settings
      READING: "10"

  b:
    <<: *device
    command: b --neighbor a=a:7001 --neighbor c=c:7001
    depends_on: [a]
    environment:
      <<: *settings
      READING: "20"

  c:
    <<: *device
    command: c --neighbor a=a:7001 --neighbor b=b:7001
    depends_on: [a]
    environment:
      <<: *settings
      READING: "60"

networks:
  gossip:
    internal: true

volumes:
  keys:
