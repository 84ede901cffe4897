# Eight agents on a ring average synthetic values. Each run is saved in a new folder under results/.
#
#   docker compose up
#   ACCGOSSIP_AGENTS=16 ACCGOSSIP_METHOD=acc1 docker compose up
#   ACCGOSSIP_AGENTS=12 ACCGOSSIP_TOPOLOGY=grid:3x4 docker compose up
#   ACCGOSSIP_WATCH=on ACCGOSSIP_RATE=5 docker compose up     # The collector prints the address of a live page.
#
# For a network and values of your own, see `accgossip compose` in docs/deploy.md.

x-role: &role
  image: ${ACCGOSSIP_IMAGE:-accgossip:latest}
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [gossip]
  volumes: ["keys:/keys"]

x-member: &member
  ACCGOSSIP_KEY: /keys/cluster.key  # The first container to start makes it.
  ACCGOSSIP_COORDINATOR: coordinator
  ACCGOSSIP_JOIN_TIMEOUT:

services:
  coordinator:
    <<: *role
    build:
      context: .
      args: [BASE]
    command: coordinator ${ACCGOSSIP_TOPOLOGY:-}
    environment:
      ACCGOSSIP_KEY: /keys/cluster.key
      ACCGOSSIP_LISTEN: 0.0.0.0
      ACCGOSSIP_TOPOLOGY: cycle:${ACCGOSSIP_AGENTS:-8}  # Unless the command names one.
      # These pass through from your shell.
      ACCGOSSIP_METHOD:
      ACCGOSSIP_SAMPLING:
      ACCGOSSIP_BETA:
      ACCGOSSIP_TOL:
      ACCGOSSIP_TICKS:
      ACCGOSSIP_MAX_TICKS:
      ACCGOSSIP_SEED:
      ACCGOSSIP_WINDOW:
      ACCGOSSIP_RATE:
      ACCGOSSIP_ON_FAILURE:
      ACCGOSSIP_FAILURE_TIMEOUT:
      ACCGOSSIP_JOIN_TIMEOUT:

  collector:
    <<: *role
    command: collector
    environment:
      <<: *member
      ACCGOSSIP_WATCH:  # "on", or unset.
      ACCGOSSIP_WATCH_HOST: 0.0.0.0  # A published port does not arrive on the container's loopback.
    # An internal network publishes no port, so this one is open only with the network watch-on.
    ports: ["127.0.0.1:8642:8642"]
    networks: [gossip, "watch-${ACCGOSSIP_WATCH:-off}"]
    depends_on: [coordinator]
    # It is root only to make a results folder that belongs to the owner of this file.
    # It becomes the image's own user before it opens a socket.
    user: "0"
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID, KILL]
    volumes: ["keys:/keys", "./results:/results", "./docker-compose.yml:/owner:ro"]

  agent:
    <<: *role
    command: agent
    environment: *member
    depends_on: [coordinator]
    deploy:
      replicas: ${ACCGOSSIP_AGENTS:-8}

networks:
  gossip:
    internal: true
  watch-off:
    internal: true
  watch-on:
    driver_opts:
      com.docker.network.bridge.enable_ip_masquerade: "false"  # No address translation for outgoing traffic.

volumes:
  keys:
