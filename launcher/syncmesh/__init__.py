"""Align the clocks, positions or phases of a sensor network with no central solver."""
