"""Times, drifts and instants in the units that people use for them."""

import math
from datetime import UTC, datetime

SECONDS_IN = {"ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
PPM = 1e-6

# From 1973 to 2286. A clock that counts from its boot never gets so far.
_UNIX_TIMES = 1e8, 1e10


def time_unit_for(seconds: float) -> str:
    """The largest unit of which this is at least one."""
    fitting = (unit for unit in reversed(SECONDS_IN) if abs(seconds) >= SECONDS_IN[unit])
    return next(fitting, "ps" if seconds else "s")


def significant(value: float, digits: int) -> str:
    """With no exponent, unless the value is very large or very small."""
    rounded = float(f"{value:.{digits}g}")
    if not 1e-6 <= abs(rounded) < 1e9:
        return f"{rounded:z.{digits}g}"
    return f"{rounded:.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def to_its_sigma(value: float, sigma: float, most: int) -> tuple[float, int]:
    """The value, rounded at its sigma's third digit, and how many digits it has: up to `most`."""
    if not (0 < sigma < math.inf and math.isfinite(value)):
        return value, most
    last = math.floor(math.log10(sigma)) - 2
    rounded = round(value, -last)
    digits = math.floor(math.log10(abs(rounded))) - last + 1 if rounded else 1
    return (rounded, max(1, digits)) if digits <= most else (value, most)


def in_time_units(seconds: float, digits: int = 2) -> str:
    """Such as `-177.281 ms` or `3.1 ns`."""
    unit = time_unit_for(float(f"{seconds:.{digits}g}"))
    return f"{significant(seconds / SECONDS_IN[unit], digits)} {unit}" if seconds else "0"


def in_parts(drift: float, digits: int = 2) -> str:
    """Such as `39.94 ppm` or `1.2 ppb`."""
    if not drift:
        return "0"
    if abs(float(f"{drift:.{digits}g}")) < PPM:
        return f"{significant(drift * 1e9, digits)} ppb"
    return f"{significant(drift / PPM, digits)} ppm"


def iso_instant(seconds: float) -> str | None:
    """UTC, to the microsecond. None if the number is no likely Unix time."""
    if not _UNIX_TIMES[0] <= seconds < _UNIX_TIMES[1]:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
