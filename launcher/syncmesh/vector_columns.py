"""The names of the columns that a vector takes in a CSV file or a frame."""

from typing import Literal

from syncmesh_agent.spaces.space import Space

Kind = Literal["offset", "sigma", "truth"]


def vector_columns(space: Space, kind: Kind = "offset", size: int | None = None) -> list[str]:
    """Differences are numbered, as `offset_0`. Poses are named, as `x` and `sigma_rx`.

    `size` keeps only the first so many.
    """
    coordinates = (space.tangent if kind == "sigma" else space.coordinates)[:size]
    if not space.commutes:
        return [one.name if kind == "offset" else f"{kind}_{one.name}" for one in coordinates]
    return [kind] if len(coordinates) == 1 else [f"{kind}_{at}" for at in range(len(coordinates))]
