"""Any pose or rotation as one in 3D, by the names of its coordinates."""

import math
from collections.abc import Sequence

from syncmesh_agent.spaces.space import Space

_IDENTITY = {"x": 0.0, "y": 0.0, "z": 0.0, "qx": 0.0, "qy": 0.0, "qz": 0.0, "qw": 1.0}


def has_poses(space: Space) -> bool:
    return all(coordinate.name in (*_IDENTITY, "theta") for coordinate in space.coordinates)


def in_space(space: Space, offset: Sequence[float]) -> tuple[float, ...]:
    """`[x, y, z, qx, qy, qz, qw]`. A heading is a turn about z."""
    named = {one.name: part for one, part in zip(space.coordinates, offset, strict=True)}
    if (theta := named.pop("theta", None)) is not None:
        named |= {"qz": math.sin(theta / 2), "qw": math.cos(theta / 2)}
    return tuple((_IDENTITY | named).values())


def heading(space: Space, offset: Sequence[float]) -> tuple[float, float, float]:
    """The node's own x axis, in the reference's frame."""
    x, y, z, w = in_space(space, offset)[3:]
    return 1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)
