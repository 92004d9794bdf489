# Positions in metres (east, north, up) of four antennas, from the vectors between them (made-up
# figures). Each value is position[to] - position[from].
#   syncmesh run topologies/baselines.yaml
format: 1
name: antenna baselines
space: R3

defaults:
  sigma: [0.004, 0.004, 0.009]  # heights are measured less well

nodes:
  base: {fixed: [1000, 2000, 50]}

links:
  - {from: base, to: mast, value: [412.318, 96.547, 12.604]}
  - {from: base, to: roof, value: [150.772, 388.109, 21.381]}
  - {from: mast, to: roof, value: [-261.541, 291.558, 8.790]}
  - {from: mast, to: hill, value: [188.204, 402.663, 47.115]}
  - {from: roof, to: hill, value: [449.751, 111.101, 38.342]}
  # A link may have a full covariance instead.
  - from: hill
    to: base
    value: [-600.517, -499.214, -59.708]
    cov:
      - [3.6e-5, 0.8e-5, -1.0e-5]
      - [0.8e-5, 4.9e-5, 1.5e-5]
      - [-1.0e-5, 1.5e-5, 2.2e-4]
