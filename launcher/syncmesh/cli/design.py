"""`syncmesh design`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from syncmesh.cli.groups import SOURCE
from syncmesh.cli.study import as_json, check_positive, figure, load_and_warn, tree_count
from syncmesh.errors import InputError
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import note, print_table, warn

if TYPE_CHECKING:
    from syncmesh.analysis.design import Design, Figures
    from syncmesh.network.model import Network

FORMAT = 1


def design(
    source: str,
    /,
    *,
    add: int = 1,
    objective: Literal["det", "variance"] = "det",
    reach: Annotated[float | None, Parameter(name="--range")] = None,
    link_sigma: float | None = None,
    link_kappa: float | None = None,
    json: Annotated[bool, Parameter(negative=())] = False,
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Find the best links to add, with figures before and after.

    Links are chosen one at a time, between nodes that have none. Separate parts are joined first.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator such as ring:16 or grid:10x10.
    add
        How many links to add.
    objective
        Raise the determinant of the Fisher information most, or lower the mean variance most.
    reach
        The radio range: the longest new link, in the unit of the nodes' positions.
    link_sigma
        The standard deviation of a new link. Default: that of the median link.
    link_kappa
        The concentration of a new phase link. Default: that of the median link.
    json
        Print the result as JSON.
    """
    from syncmesh.analysis.design import design_links

    if add < 1:
        raise InputError(f"--add must be at least 1, not {add}")
    check_positive("--range", reach)
    check_positive("--link-sigma", link_sigma)
    check_positive("--link-kappa", link_kappa)
    network = load_and_warn(source, reading)
    plan = design_links(
        network, add, objective=objective, reach=reach, sigma=link_sigma, kappa=link_kappa
    )
    _comment(network, plan, add, reach)
    if json:
        content = {
            "format": FORMAT,
            "objective": objective,
            "add": [step.link for step in plan.steps],
            "after": asdict(plan.steps[-1].after if plan.steps else plan.before),
        }
        print(as_json(content | asdict(plan)))
    else:
        _print_steps(plan)
    return 0


def _comment(network: "Network", plan: "Design", asked: int, reach: float | None) -> None:
    if len(plan.steps) < asked:
        within = "" if reach is None else f" within --range {reach:g}"
        warn(f"found {len(plan.steps)} of {asked} links: no other unlinked pair{within} would help")
    if not plan.exhaustive:
        note("the network is large, so each link is the best of a shortlist")
    if not network.scale_known:
        note("the source states no uncertainties, so sigmas are in units of one link's")
    if any(step.joins_components for step in plan.steps):
        note("joining two parts adds unknowns, so the figures before and after it do not compare")


def _print_steps(plan: "Design") -> None:
    def cells(figures: "Figures") -> list[str]:
        return [
            tree_count(figures.log_spanning_trees),
            figure(figures.log_det_fisher, 7),
            figure(figures.mean_variance),
            figure(figures.worst_sigma),
        ]

    header = ["", "link", "spanning trees", "log det F", "mean variance", "worst sigma", "length"]
    rows = [["before", "", *cells(plan.before), ""]]
    for step in plan.steps:
        action = "join" if step.joins_components else "add"
        rows.append([action, " -- ".join(step.link), *cells(step.after), figure(step.length)])
    shown = None if any(step.length is not None for step in plan.steps) else -1
    print_table(header[:shown], (row[:shown] for row in rows), right=range(2, len(header)))
