# An oscillator on a serial port, among four emulated ones. With no board at hand:
#   python3 topologies/hardware/oscillator.py oscillator.tty --seconds 15 &
#   syncmesh run topologies/hardware/bench.yaml --duration 8
format: 1
name: oscillator bench
space: phase

defaults:
  sigma: 0.02  # radians of noise that an emulated link adds to each sample

nodes:
  master: {fixed: 0}
  board:
    source: {serial: oscillator.tty, baud: 115200, state: true, corrections: true}
  east:
    source: {emulated: {offset: 3.0, drift: 0.1}}  # the others get a random phase and drift

links:
  - [master, board]
  - [master, west]
  - [board, east]
  - [west, east]
  - [east, south]
  - [south, board]
