# Three nodes that talk directly, over ZeroMQ with keys. From the top of the repository:
#   syncmesh deploy docker/triangle.csv --target compose --out docker/zmq
#   export SYNCMESH_USER=$(stat -c %u:%g docker/zmq/nodes/a.json)
#   docker compose -f docker/compose.zmq.yaml up -d --build
#   syncmesh wait --run-dir docker/zmq && syncmesh collect --run-dir docker/zmq
# The first line makes the keys, and a compose.yaml like this one for a network of any size.

x-node: &node
  build: {context: .., dockerfile: docker/Dockerfile}
  user: ${SYNCMESH_USER:?set it to the owner of the node files, as UID:GID}
  restart: on-failure
  init: true
  read_only: true
  cap_drop: [ALL]

services:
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
  a: {file: ./zmq/nodes/a.json}
  b: {file: ./zmq/nodes/b.json}
  c: {file: ./zmq/nodes/c.json}
