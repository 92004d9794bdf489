"""All that runs on a sensor node. Its modules are private; the manual lists what is public."""

__version__ = "0.2.0"
