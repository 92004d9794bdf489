"""What the fit says of the links and of their stated sigmas, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from syncmesh.analysis.graph import names_of
from syncmesh.analysis.noise_level import POOR_FIT
from syncmesh.analysis.suspects import MAX_PASSES, Screening
from syncmesh.results.assemble.records import Answer
from syncmesh.results.figures import count, listing, names

# With fewer spare rows and no stated noise, one bad row is as likely as large noise.
_LEAST_SPARE = 3


def link_notices(answer: Answer, robust_flags: str | None) -> Iterator[str]:
    """`robust_flags` would make this a robust solve. None if nothing can."""
    if not answer.finished or not len(answer.rows):
        return
    found, space = answer.assessment, answer.solved.space
    noise_flag = " and ".join(["--sigma"] * bool(space.lengths) + ["--kappa"] * bool(space.angles))
    if screening := found.screening:
        yield from _poor_fit(answer, screening, robust_flags)
        yield from _suspects(answer, screening, robust_flags)
    if not found.dof and not answer.solved.scale_known:
        yield (
            "no sigmas: the table states no noise, and has no spare row to show it; "
            f"give {noise_flag}"
        )
    elif answer.rescale and answer.solved.scale_known and answer.rescaled_by is None:
        yield "--rescale changed nothing: no residual shows how large the noise is"
    if answer.trust is not None:
        yield from _limits_of_robustness(answer, noise_flag)


def _poor_fit(answer: Answer, screening: Screening, robust_flags: str | None) -> Iterator[str]:
    found = answer.assessment
    factor, chance = found.sigma_factor, found.p_value
    if factor is None and not screening.groups and chance is not None and chance < POOR_FIT:
        factor = float(np.sqrt((found.chi_square or 0.0) / found.dof))
    if factor is None or answer.rescaled_by:
        return
    size = f"{factor:,.2f}" if factor < 2 else f"{factor:,.1f}" if factor < 1e9 else f"{factor:.2g}"
    line = f"the whole fit is poor: the stated sigmas are too small by a factor of about {size}"
    remedy = "add --rescale"
    if screening.groups and answer.trust is None:
        # Where the fit is not linear, the tests can undo a link's pull only to first order.
        linear = answer.solved.space.linear
        line += ", even without the suspect links" if linear else ", or the suspect links bend it"
        remedy = (
            f"add {robust_flags} --rescale" if robust_flags else "drop those, and add --rescale"
        )
    if not screening.complete:
        line += f", unless more than {MAX_PASSES} links are bad"
    yield f"{line}; {remedy}"


def _suspects(answer: Answer, screening: Screening, robust_flags: str | None) -> Iterator[str]:
    if not (total := len(answer.suspects)):
        return
    described = (
        _describe(answer, row, figure)
        for group, figure in zip(screening.groups, screening.figures, strict=True)
        for row in group
    )
    scaled = " even at that larger noise" * (answer.assessment.sigma_factor is not None)
    if answer.rescaled_by:
        scaled = ""
    if answer.trust is not None:
        advice = "--robust gave them less weight"
        if (answer.trust[list(answer.suspects)] == 1).any():
            advice = "agents never discount a control point, so check it, or use `solve --robust`"
    elif any(len(group) > 1 for group in screening.groups):
        advice = "those with equal figures cannot be told apart, so check or repeat each of them"
    else:
        advice = "check the measurements" + (f", or try {robust_flags}" if robust_flags else "")
    yield f"{count(total, 'suspect link')}{scaled}: {listing(described, total)}; {advice}"


def _limits_of_robustness(answer: Answer, noise_flag: str) -> Iterator[str]:
    found, network = answer.assessment, answer.solved
    if (guesswork := found.guesswork) and guesswork.nodes.any():
        rivals = np.flatnonzero(guesswork.rows).tolist()
        named = listing((_describe(answer, row) for row in rivals), len(rivals))
        yield (
            "--robust cannot tell which links are wrong"
            + (f": it kept {named}, with no more support than the suspects have" if named else "")
            + f"; these offsets are a guess, and have no sigma: "
            f"{names(names_of(answer.marked, guesswork.nodes))}; measure those links again"
        )
    if lone := np.flatnonzero(found.unchecked[: len(network.tails)]).tolist():
        yield (
            f"--robust cannot check {count(len(lone), 'link')} that no other measurement bears on: "
            f"{listing((_describe(answer, row) for row in lone), len(lone))}"
        )
    spare = found.dof // network.space.measured
    if not network.scale_known and 0 < spare < _LEAST_SPARE and not answer.suspects:
        yield (
            f"--robust can hardly tell a bad link from noise with {count(spare, 'spare row')} and "
            f"no stated noise; give {noise_flag}"
        )


def _describe(answer: Answer, row: int, figure: float | None = None) -> str:
    network, labels = answer.marked, answer.solved.row_labels
    tail, head = (network.node_ids[ends[row]] for ends in (network.tails, network.heads))
    own = row < len(answer.rows)
    details = [labels[row]] if labels and own else []
    if figure is not None:
        details.insert(0, f"{figure:,.1f} sigma" if figure < 1e9 else f"{figure:.1e} sigma")
    name = f"{tail} -> {head}" if own else f"control point {head}"
    return f"{name} ({', '.join(details)})" if details else name
