# One service whose containers find each other through its name, and follow the mean of their readings.
# Each reading is synthetic: a number from 0 to 99 that the container derives from its host name.
# From this folder:
#
#   docker compose up --build --detach --scale node=12
#   docker compose logs --tail 1                             # all print the mean of 12 readings
#   docker compose up --detach --scale node=5                # and now that of the 5 that are left
#   docker compose exec node accgossip status localhost:7000
#
# See docs/joining.md.

services:
  node:
    image: ${ACCGOSSIP_IMAGE:-accgossip:latest}
    pull_policy: never
    build:
      context: ../..
      args: [BASE]
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    networks: [gossip]
    volumes: ["keys:/keys"]
    environment:
      ACCGOSSIP_KEY: /keys/cluster.key  # The first container to start makes it.
      ACCGOSSIP_FAILURE_TIMEOUT: "4"
    entrypoint:
      - sh
      - -c
      - |
        accgossip keygen --if-missing "$$ACCGOSSIP_KEY" >&2
        reading=$$(( $$(uname -n | cksum | cut -d ' ' -f 1) % 100 ))
        echo "my reading is $$reading" >&2
        exec accgossip peer "$$(uname -n)" --listen 0.0.0.0:7000 --join node:7000 \
          --follow --stay --value "$$reading" --atol 1e-6

networks:
  gossip:
    internal: true

volumes:
  keys:
