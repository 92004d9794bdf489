"""A syncmesh node for MicroPython. Linux agents in the same network run this same code."""
