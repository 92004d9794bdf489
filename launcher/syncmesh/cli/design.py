"""`syncmesh design`."""
# ruff: noqa: B008 (the defaults are frozen)

from typing import TYPE_CHECKING, Annotated

from syncmesh.analysis.analysis_options import DesignOptions
from syncmesh.cli.groups import SOURCE
from syncmesh.cli.study import OWN, JsonFlag, as_json, comment, figure, tree_count
from syncmesh.inputs.source_options import SourceOptions
from syncmesh.results.terminal import print_table

if TYPE_CHECKING:
    from syncmesh.analysis.design import Design, Figures


def design(
    source: str,
    /,
    *,
    options: Annotated[DesignOptions, OWN] = DesignOptions(),
    json: JsonFlag = False,
    reading: Annotated[SourceOptions, SOURCE] = SourceOptions(),
) -> int:
    """Find the best links to add, with figures before and after.

    Links are chosen one at a time, between nodes that have none. Separate parts are joined first.

    Parameters
    ----------
    source
        A table, a topology or graph file, or a generator such as ring:16 or grid:10x10.
    """
    from syncmesh.analysis.design import design_links
    from syncmesh.inputs.load import load_network

    plan = design_links(load_network(source, reading), options)
    comment(plan.warnings, plan.notes)
    if json:
        print(as_json(plan.to_dict()))
    else:
        _print_steps(plan)
    return 0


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
