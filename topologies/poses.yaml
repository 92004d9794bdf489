# Four cameras with a position in the plane and a heading, all measured along common axes
# (made-up figures). The first two coordinates are metres; the third is an angle.
#   syncmesh run topologies/poses.yaml
format: 1
name: camera poses
space: R2xT1
angles: degrees  # for this file only: results are in radians

defaults:
  sigma: [0.02, 0.02, 0.5]

links:
  - {from: door, to: hall, value: [6.01, 0.49, 90.3]}
  - {from: hall, to: stairs, value: [0.52, 4.98, 84.6]}
  - {from: stairs, to: yard, value: [-7.03, 0.51, 100.4]}
  - {from: yard, to: door, value: [0.48, -6.02, 85.2]}
  - {from: door, to: stairs, value: [6.49, 5.52, 175.1]}
