"""`syncmesh solve`."""
# ruff: noqa: B008 (the defaults are frozen)

from typing import Annotated

from syncmesh.cli.groups import METHOD, OUTPUT, SOURCE
from syncmesh.cli.output import Outputs
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.options import SolveOptions


def solve(
    source: str,
    /,
    *,
    outputs: Annotated[Outputs, OUTPUT] = Outputs(),
    options: Annotated[SolveOptions, METHOD] = SolveOptions(),
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Compute the maximum-likelihood offsets centrally, with no agents.

    The result has the same form as that of `run`.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator such as ring:16 or grid:10x10.
    """
    outputs.check(source, reading.fix_file, options.covariance)
    with outputs.even_if_interrupted(options.method, "central"):
        from syncmesh.inputs.load import load_network
        from syncmesh.results.assemble import result_of_solve

        return outputs.deliver(result_of_solve(load_network(source, reading), options))
