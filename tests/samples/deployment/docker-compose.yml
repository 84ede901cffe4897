services:
  coordinator:
    image: ${ACCGOSSIP_IMAGE:-accgossip:64ef77794c7f}
    command:
    - coordinator
    - --deployment=/run/secrets/plan
    environment:
      ACCGOSSIP_LISTEN: 0.0.0.0
      ACCGOSSIP_WINDOW: ${ACCGOSSIP_WINDOW:-}
      ACCGOSSIP_RATE: ${ACCGOSSIP_RATE:-}
      ACCGOSSIP_ON_FAILURE: ${ACCGOSSIP_ON_FAILURE:-abort}
      ACCGOSSIP_FAILURE_TIMEOUT: ${ACCGOSSIP_FAILURE_TIMEOUT:-10.0}
      ACCGOSSIP_JOIN_TIMEOUT: ${ACCGOSSIP_JOIN_TIMEOUT:-300.0}
      ACCGOSSIP_KEY: /keys/cluster.key
    secrets:
    - plan
    networks:
    - gossip
    init: true
    read_only: true
    cap_drop:
    - ALL
    volumes:
    - keys:/keys
    security_opt:
    - no-new-privileges:true
    pull_policy: never
    build:
      context: image
      args:
      - BASE
  collector:
    image: ${ACCGOSSIP_IMAGE:-accgossip:64ef77794c7f}
    command:
    - collector
    environment:
      ACCGOSSIP_COORDINATOR: coordinator
      ACCGOSSIP_JOIN_TIMEOUT: ${ACCGOSSIP_JOIN_TIMEOUT:-300.0}
      ACCGOSSIP_KEY: /keys/cluster.key
    secrets: []
    networks:
    - gossip
    init: true
    read_only: true
    cap_drop:
    - ALL
    volumes:
    - keys:/keys
    - ./results:/results
    - ./deployment.json:/owner:ro
    security_opt:
    - no-new-privileges:true
    pull_policy: never
    depends_on:
    - coordinator
    user: '0'
    cap_add:
    - CHOWN
    - DAC_OVERRIDE
    - SETGID
    - SETUID
    - KILL
  node-a:
    image: ${ACCGOSSIP_IMAGE:-accgossip:64ef77794c7f}
    command:
    - agent
    - --node=a
    - --value-file=/run/secrets/node-a
    environment:
      ACCGOSSIP_COORDINATOR: coordinator
      ACCGOSSIP_JOIN_TIMEOUT: ${ACCGOSSIP_JOIN_TIMEOUT:-300.0}
      ACCGOSSIP_KEY: /keys/cluster.key
    secrets:
    - node-a
    networks:
    - gossip
    init: true
    read_only: true
    cap_drop:
    - ALL
    volumes:
    - keys:/keys
    security_opt:
    - no-new-privileges:true
    pull_policy: never
    depends_on:
    - coordinator
  node-b:
    image: ${ACCGOSSIP_IMAGE:-accgossip:64ef77794c7f}
    command:
    - agent
    - --node=b
    - --value-file=/run/secrets/node-b
    environment:
      ACCGOSSIP_COORDINATOR: coordinator
      ACCGOSSIP_JOIN_TIMEOUT: ${ACCGOSSIP_JOIN_TIMEOUT:-300.0}
      ACCGOSSIP_KEY: /keys/cluster.key
    secrets:
    - node-b
    networks:
    - gossip
    init: true
    read_only: true
    cap_drop:
    - ALL
    volumes:
    - keys:/keys
    security_opt:
    - no-new-privileges:true
    pull_policy: never
    depends_on:
    - coordinator
  node-c:
    image: ${ACCGOSSIP_IMAGE:-accgossip:64ef77794c7f}
    command:
    - agent
    - --node=c
    - --value-file=/run/secrets/node-c
    environment:
      ACCGOSSIP_COORDINATOR: coordinator
      ACCGOSSIP_JOIN_TIMEOUT: ${ACCGOSSIP_JOIN_TIMEOUT:-300.0}
      ACCGOSSIP_KEY: /keys/cluster.key
    secrets:
    - node-c
    networks:
    - gossip
    init: true
    read_only: true
    cap_drop:
    - ALL
    volumes:
    - keys:/keys
    security_opt:
    - no-new-privileges:true
    pull_policy: never
    depends_on:
    - coordinator
  node-d:
    image: ${ACCGOSSIP_IMAGE:-accgossip:64ef77794c7f}
    command:
    - agent
    - --node=d
    - --value-file=/run/secrets/node-d
    environment:
      ACCGOSSIP_COORDINATOR: coordinator
      ACCGOSSIP_JOIN_TIMEOUT: ${ACCGOSSIP_JOIN_TIMEOUT:-300.0}
      ACCGOSSIP_KEY: /keys/cluster.key
    secrets:
    - node-d
    networks:
    - gossip
    init: true
    read_only: true
    cap_drop:
    - ALL
    volumes:
    - keys:/keys
    security_opt:
    - no-new-privileges:true
    pull_policy: never
    depends_on:
    - coordinator
secrets:
  plan:
    file: ./deployment.json
  node-a:
    file: ./values/node-a.json
  node-b:
    file: ./values/node-b.json
  node-c:
    file: ./values/node-c.json
  node-d:
    file: ./values/node-d.json
networks:
  gossip:
    internal: true
volumes:
  keys: {}
