# Five oscillators that measure their phase differences, as in the simulations of "Estimation and
# Registration on Graphs". The paper's own graph is not given, so this is one of the same size.
#   syncmesh run topologies/phase-5.yaml --method hybrid --stop local
format: 1
name: five oscillators
space: phase

# No link has a value, so the measurements are emulated. --kappa and --seed change them.
defaults:
  kappa: 10

nodes:
  A: {position: [0, 0]}
  B: {position: [2, 0]}
  C: {position: [2.6, 1.9]}
  D: {position: [1, 3.1]}
  E: {position: [-0.6, 1.9]}

links:
  - [A, B]
  - [B, C]
  - [C, D]
  - [D, E]
  - [E, A]
  - [C, E]
