# 31 oscillators scattered over a field, as in the larger simulation of "Estimation and Registration
# on Graphs". The paper's own graph is not given, so this is one of the same size. Each node has four
# near neighbours: the paper's eigenvector of A only reaches the bound where degrees are alike.
#   syncmesh run topologies/phase-31.yaml --backend sim --kappa 3
format: 1
name: 31 oscillators
space: phase

# No link has a value, so the measurements are emulated. --kappa and --seed change them.
defaults:
  kappa: 10

nodes:
  n01: {position: [0, 97]}
  n02: {position: [3, 71]}
  n03: {position: [9, 24]}
  n04: {position: [9, 43]}
  n05: {position: [18, 75]}
  n06: {position: [21, 63]}
  n07: {position: [28, 65]}
  n08: {position: [30, 74]}
  n09: {position: [30, 31]}
  n10: {position: [37, 9]}
  n11: {position: [39, 52]}
  n12: {position: [43, 76]}
  n13: {position: [43, 59]}
  n14: {position: [47, 77]}
  n15: {position: [48, 16]}
  n16: {position: [48, 15]}
  n17: {position: [56, 40]}
  n18: {position: [61, 20]}
  n19: {position: [66, 93]}
  n20: {position: [68, 82]}
  n21: {position: [70, 29]}
  n22: {position: [70, 29]}
  n23: {position: [72, 22]}
  n24: {position: [73, 11]}
  n25: {position: [74, 96]}
  n26: {position: [80, 58]}
  n27: {position: [83, 66]}
  n28: {position: [85, 39]}
  n29: {position: [87, 28]}
  n30: {position: [88, 10]}
  n31: {position: [89, 59]}

links:
  - [n01, n02]
  - [n01, n05]
  - [n01, n06]
  - [n01, n08]
  - [n02, n04]
  - [n02, n05]
  - [n02, n06]
  - [n03, n04]
  - [n03, n09]
  - [n03, n10]
  - [n03, n16]
  - [n04, n06]
  - [n04, n09]
  - [n05, n07]
  - [n05, n08]
  - [n06, n07]
  - [n07, n11]
  - [n07, n13]
  - [n08, n12]
  - [n08, n14]
  - [n09, n10]
  - [n09, n11]
  - [n10, n15]
  - [n10, n16]
  - [n11, n13]
  - [n11, n17]
  - [n12, n13]
  - [n12, n14]
  - [n12, n19]
  - [n13, n14]
  - [n14, n19]
  - [n15, n16]
  - [n15, n17]
  - [n15, n18]
  - [n16, n18]
  - [n17, n21]
  - [n17, n22]
  - [n18, n22]
  - [n18, n24]
  - [n19, n20]
  - [n19, n25]
  - [n20, n25]
  - [n20, n26]
  - [n20, n27]
  - [n21, n22]
  - [n21, n23]
  - [n21, n29]
  - [n22, n23]
  - [n23, n24]
  - [n23, n30]
  - [n24, n29]
  - [n24, n30]
  - [n25, n27]
  - [n25, n31]
  - [n26, n27]
  - [n26, n28]
  - [n26, n31]
  - [n27, n31]
  - [n28, n29]
  - [n28, n30]
  - [n28, n31]
  - [n29, n30]
