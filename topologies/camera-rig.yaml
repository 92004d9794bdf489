# Eight emulated cameras on a ring, 3 m out and 2.5 m up, that look at its middle. Each measures the
# pose of the next, and of the one opposite. One is knocked and one sags, and the rig stays calibrated.
#   syncmesh run topologies/camera-rig.yaml --backend sim --duration 15
format: 1
name: camera rig
space: SE3  # x, y, z in metres, then qx, qy, qz, qw

defaults:
  sigma: 0.005  # metres of noise in each sample
  kappa: 125000  # 1 / (2 s^2), for s = 0.002 rad

nodes:
  cam0: {fixed: [3, 0, 2.5, -0.6015, -0.6015, 0.3717, 0.3717]}
  cam1: {source: {emulated: {offset: [2.1213, 2.1213, 2.5, -0.3255, -0.7859, 0.4857, 0.2012]}}}
  cam2: {source: {emulated: {offset: [0, 3, 2.5, 0, -0.8507, 0.5257, 0]}}}
  cam3:
    source:
      emulated:
        offset: [-2.1213, 2.1213, 2.5, -0.3255, 0.7859, -0.4857, 0.2012]
        steps: [{at: 8s, size: 0.03}]  # knocked, by 3 cm and 0.03 rad along each axis
  cam4: {source: {emulated: {offset: [-3, 0, 2.5, -0.6015, 0.6015, -0.3717, 0.3717]}}}
  cam5: {source: {emulated: {offset: [-2.1213, -2.1213, 2.5, -0.7859, 0.3255, -0.2012, 0.4857]}}}
  cam6:
    source:
      emulated:
        offset: [0, -3, 2.5, -0.8507, 0, 0, 0.5257]
        drift: [0, 0, -0.001, 0, 0, 0]  # its mount sags by 1 mm a second
  cam7: {source: {emulated: {offset: [2.1213, -2.1213, 2.5, -0.7859, -0.3255, 0.2012, 0.4857]}}}

links:
  - [cam0, cam1]
  - [cam1, cam2]
  - [cam2, cam3]
  - [cam3, cam4]
  - [cam4, cam5]
  - [cam5, cam6]
  - [cam6, cam7]
  - [cam7, cam0]
  - [cam0, cam4]
  - [cam1, cam5]
  - [cam2, cam6]
  - [cam3, cam7]
