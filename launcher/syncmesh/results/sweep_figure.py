"""The figure of a sweep: each estimator's error against noise, the bound, and the network."""

import io
import warnings

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from syncmesh.analysis.sweep import Sweep
from syncmesh.network.model import Network
from syncmesh.results.terminal import printable

# The curves nearly coincide, so open markers of different shapes keep each one visible.
_STYLES = {
    "global-q": ("global eigenvector of Q", "#0072B2", "s"),
    "global-a": ("global eigenvector of A", "#E69F00", "^"),
    "local-q": ("local eigenvector of Q", "#009E73", "x"),
    "hybrid": ("local hybrid ML", "#D55E00", "o"),
    "ml": ("central ML", "#56B4E9", "D"),
    "auto": ("agents, auto", "#CC79A7", "+"),
    "jacobi": ("agents, Jacobi", "#666666", "v"),
}
_MAX_INSET_NODES = 200


def draw_sweep(network: Network, sweep: Sweep, image_format: str) -> bytes:
    figure = Figure(figsize=(6.4, 6.0), dpi=130, layout="constrained")
    errors, ratios = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    levels = [point.level for point in sweep.points]
    bounds = np.array([point.bound for point in sweep.points])
    lone = "_" if len(levels) == 1 else ""
    errors.loglog(levels, bounds, "k--", marker=lone, linewidth=1.2, label="Cramér-Rao bound")
    ratios.axhspan(0.9, 1.1, color="0.92")
    ratios.axhline(1, color="k", linestyle="--", linewidth=1.2)
    for place, name in enumerate(sweep.points[0].scores):
        # Matplotlib would read a dollar sign as mathematics.
        own = name.rpartition(":")[2].replace("$", r"\$"), f"C{place}", "*"
        label, colour, marker = _STYLES.get(name, own)
        scores = [point.scores[name] for point in sweep.points]
        means = np.array([score.error for score in scores])
        spreads = np.array([score.standard_error for score in scores])
        errors.plot(levels, means, color=colour, marker=marker, mfc="none", lw=0.9, label=label)
        ratios.errorbar(
            levels,
            means / bounds,
            spreads / bounds,
            color=colour,
            marker=marker,
            mfc="none",
            lw=0.9,
        )

    title = f"{printable(network.name)}: {len(network.node_ids):,} nodes, {sweep.trials:,} trials"
    errors.set_title(title, parse_math=False)
    errors.set_ylabel(sweep.measure)
    falling = sweep.parameter == "kappa"
    errors.legend(frameon=False, loc="upper right" if falling else "upper left")
    ratios.set_ylabel("error / bound")
    ratios.set_xlabel(r"concentration $\kappa$" if falling else r"link noise $\sigma$")
    ratios.set_xticks(levels, [f"{level:g}" for level in levels])
    ratios.xaxis.set_minor_locator(NullLocator())
    if len(network.node_ids) <= _MAX_INSET_NODES:
        _draw_network(errors.inset_axes((0.03 if falling else 0.65, 0.03, 0.32, 0.38)), network)

    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format=image_format)
    return image.getvalue()


def _draw_network(axes: Axes, network: Network) -> None:
    links = np.column_stack((network.tails, network.heads))
    if len(network.positions) == len(network.node_ids):
        points = np.array([(*network.positions[node], 0.0)[:2] for node in network.node_ids])
    else:
        graph = nx.empty_graph(len(network.node_ids))
        graph.add_edges_from(links.tolist())
        layout = nx.kamada_kawai_layout(graph)
        points = np.array([layout[node] for node in graph])
    axes.add_collection(LineCollection(list(points[links]), colors="0.55", linewidths=0.8))
    axes.scatter(points[:, 0], points[:, 1], s=12, color="k", zorder=2)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
