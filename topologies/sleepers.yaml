# Clocks on weak links. One node sleeps most of the time, and another keeps restarting.
#   syncmesh run topologies/sleepers.yaml --backend sim --measure probe --duration 30
format: 1
base: grid:2x3
space: clock
defaults: {delay: 200us, queueing: 50us, loss: 0.1}
nodes:
  5: {duty: {awake: 3s, asleep: 20s}}
events:
  - {at: 5s, every: 3s, restart: 1}
