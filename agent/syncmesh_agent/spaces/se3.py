"""Poses in space, `[x, y, z, qx, qy, qz, qw]`."""

from syncmesh_agent.spaces.rigid import RigidMotions
from syncmesh_agent.spaces.so3 import SO3
from syncmesh_agent.spaces.space import Coordinate

_POSITION = tuple(map(Coordinate, "xyz"))


class SE3(RigidMotions):
    name = "SE3"
    coordinates = *_POSITION, *SO3.coordinates
    tangent = *_POSITION, *SO3.tangent
    identity = 0.0, 0.0, 0.0, *SO3.identity
    rotations = SO3.rotations
