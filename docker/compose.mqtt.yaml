# Three nodes that talk through Mosquitto, each with its own account. From the top of the repository:
#   syncmesh deploy docker/triangle.csv --target compose --transport mqtt --out docker/mqtt
#   export SYNCMESH_USER=$(stat -c %u:%g docker/mqtt/nodes/a.json)
#   docker compose -f docker/compose.mqtt.yaml up -d --build
#   syncmesh wait --run-dir docker/mqtt && syncmesh collect --run-dir docker/mqtt
# The first line makes the secrets, and a compose.yaml like this one for a network of any size.

x-locked: &locked
  user: ${SYNCMESH_USER:?set it to the owner of the node files, as UID:GID}
  restart: on-failure
  init: true
  read_only: true
  cap_drop: [ALL]

x-node: &node
  <<: *locked
  build: {context: .., dockerfile: docker/Dockerfile}
  depends_on: [broker]

services:
  broker:  # No port is published: only the nodes can reach it.
    <<: *locked
    image: eclipse-mosquitto:2
    command: [mosquitto, -c, /run/secrets/mosquitto.conf]
    secrets: [mosquitto.conf, mosquitto.passwd, mosquitto.acl]
  node-a:
    <<: *node
    secrets: [{source: a, target: /run/secrets/node.json}]
    ports: ["127.0.0.1:7700:7701"]
  node-b:
    <<: *node
    secrets: [{source: b, target: /run/secrets/node.json}]
    ports: ["127.0.0.1:7701:7701"]
  node-c:
    <<: *node
    secrets: [{source: c, target: /run/secrets/node.json}]
    ports: ["127.0.0.1:7702:7701"]

secrets:
  a: {file: ./mqtt/nodes/a.json}
  b: {file: ./mqtt/nodes/b.json}
  c: {file: ./mqtt/nodes/c.json}
  mosquitto.conf: {file: ./mqtt/broker/mosquitto.conf}
  mosquitto.passwd: {file: ./mqtt/broker/mosquitto.passwd}
  mosquitto.acl: {file: ./mqtt/broker/mosquitto.acl}
