"""Whether a result rests on made-up measurements."""

from syncmesh.results.content import ResultContent


def emulated_parts(result: ResultContent) -> list[str]:
    """What was emulated, in words. Empty if every measurement was real."""
    if result.live is None:
        stored = "the measurements are emulated: hidden offsets plus random noise"
        return [stored] if result.emulated else []
    # The first release recorded only whether some node had a hidden state.
    parts = result.live.get("emulated", ["nodes are emulated"] if result.emulated else [])
    return parts or (["the simulator made up the measurements"] if result.backend == "sim" else [])
