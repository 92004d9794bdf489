# Three MicroPython clocks in a row behind a Linux reference. `run` starts each under the
# interpreter, and only `deploy --target micropython` reads the addresses.
#   syncmesh run topologies/boards.yaml --measure probe --duration 5
format: 1
name: boards
space: clock
reference: gateway
nodes:
  gateway: {}
  # On a cable to the gateway, and on ESP-NOW beyond it.
  shed: {runtime: micropython, address: "/dev/ttyUSB0,02:00:00:00:00:01"}
  orchard: {runtime: micropython, address: "02:00:00:00:00:02"}
  pond: {runtime: micropython, address: "02:00:00:00:00:03"}
links:
  - [gateway, shed]
  - [shed, orchard]
  - [orchard, pond]
