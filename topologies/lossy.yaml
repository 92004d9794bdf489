# A 3x3 mesh on bad radio links, in which a link fails and a node reboots. All nine nodes are
# there at the end, so the answer is the one that perfect links would give.
#   syncmesh run topologies/lossy.yaml --verify
format: 1
name: lossy mesh
base: grid:3x3  # nodes 0 to 8, row by row

defaults:
  sigma: 0.05
  loss: 0.1
  delay: 5ms
  jitter: 2ms

nodes:
  0: {fixed: 0}

# With a base, only the links that differ from the defaults are listed.
links:
  - {from: 1, to: 4, loss: 0.3, repeat: 0.1, reorder: 0.2}
  - {from: 7, to: 8, forward: {delay: 20ms}}  # slow from 7 to 8 only

# Times count from the moment when all agents are up.
events:
  - {at: 100ms, link_down: [3, 4]}
  - {at: 200ms, kill: 5}
  - {at: 1s, restart: 5}
  - {at: 1.5s, link_up: [3, 4]}
