"""The spaces that an offset can live in: one file each, and a line in this table."""

# Modules are loaded on first use, so that a scalar agent never pays for NumPy. Each class is
# asked in turn whether a name is its own.
REGISTERED = {
    "real, phase, R3, T2, R2xT1 and so on": "product.Product",
    "clock": "drifting_clock.DriftingClock",
    "SE2": "se2.SE2",
    "SO3": "so3.SO3",
    "SE3": "se3.SE3",
}
