"""From the agents' reports to a result, including reports that a sound core would never send."""

import json
import math
from dataclasses import replace

import networkx as nx
import pytest

import syncmesh
from syncmesh.backends.plan import Outcome
from syncmesh_agent.protocol.node_report import NodeReport
from tests.support.command import (
    honest_outcome,
    least_squares,
    noisy_rows,
    result_with_agents,
    write_table,
)

ROWS = noisy_rows(nx.complete_graph(5))


def amended(outcome, node, **changes):
    return replace(
        outcome, reports={**outcome.reports, node: replace(outcome.reports[node], **changes)}
    )


def warned(result, words):
    return [warning for warning in result.warnings if words in warning]


def test_offsets_are_the_agents_own_and_totals_cover_all_agents(tmp_path):
    outcome = amended(honest_outcome(ROWS), "n2", offset=(42.0,), rounds=33, error_bound=9.01e-4)
    result = result_with_agents(tmp_path, ROWS, outcome)
    assert result.offsets["n2"] == (42.0,)
    assert (result.rounds, result.messages, result.error_bound) == (33, 300, 9.01e-4)
    assert "within 0.00091 sigma of the best fit" in result.verdict


def test_one_agent_without_a_bound_leaves_the_network_without_one(tmp_path):
    result = result_with_agents(
        tmp_path, ROWS, amended(honest_outcome(ROWS), "n2", error_bound=None)
    )
    assert result.error_bound is None
    assert "no bound" in result.verdict


@pytest.mark.parametrize(("sigmas_off", "status"), [(0.5e-4, 0), (2e-4, 1)])
def test_verify_holds_agents_to_their_bound(tmp_path, sigmas_off, status):
    offsets, sigmas = least_squares(ROWS)
    off = (offsets["n2"] + sigmas_off * sigmas["n2"],)
    outcome = amended(honest_outcome(ROWS), "n2", offset=off)
    result = result_with_agents(tmp_path, ROWS, outcome, verify=True)
    assert result.exit_status == status
    assert result.verification.difference_sigmas == pytest.approx(sigmas_off)
    assert (result.failure == "verify") == (result.error_bound is None) == bool(status)


def test_a_lost_reference_is_replaced_and_sigmas_are_for_the_survivors(tmp_path):
    result = result_with_agents(tmp_path, ROWS, honest_outcome(ROWS, lost=["n0"]), verify=True)
    assert (result.status, result.exit_status) == ("degraded", 3)
    assert (result.nodes["n0"].status, result.nodes["n0"].offset) == ("lost", None)
    assert result.nodes["n1"].role == "reference"
    assert result.nodes["n3"].sigma == pytest.approx([least_squares(ROWS[4:])[1]["n3"]])
    assert [link.status for link in result.links] == ["unused"] * 4 + ["ok"] * 6
    assert warned(result, "lost: n0 (killed)") and warned(result, "now relative to n1")


def test_a_stand_in_root_may_hold_its_last_offset(tmp_path):
    outcome = honest_outcome(ROWS, lost=["n0"])
    for node, report in outcome.reports.items():
        outcome = amended(outcome, node, offset=(report.offset[0] + 7,))
    result = result_with_agents(tmp_path, ROWS, outcome, verify=True)
    assert result.verification.agrees
    assert (result.nodes["n1"].offset, result.nodes["n1"].role) == ((7,), "reference")


def test_other_losses_leave_the_reference_alone(tmp_path):
    result = result_with_agents(tmp_path, ROWS, honest_outcome(ROWS, lost=["n3"]))
    assert not warned(result, "reference")


def test_a_lost_fixed_node_is_named(tmp_path):
    outcome = honest_outcome(ROWS, lost=["n4"])
    result = result_with_agents(tmp_path, ROWS, outcome, reading={"fix": {"n0": 0, "n4": 1}})
    assert warned(result, "fixed nodes were lost: n4")


def test_a_link_counts_only_if_both_ends_list_it(tmp_path):
    outcome = honest_outcome(ROWS, cut=[("n0", "n1")])
    outcome = amended(outcome, "n0", neighbours=("n1", "n2", "n3", "n4"))
    outcome = amended(outcome, "n1", missing={"n0": "one_way"})
    result = result_with_agents(tmp_path, ROWS, outcome, verify=True)
    assert (result.status, result.links[0].status) == ("converged", "unused")
    assert warned(result, "one way only: n0 - n1")


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        ("max_rounds", "--max-rounds"),
        ("precision", "float64 cannot reach this tolerance"),
        ("diverged", "diverged"),
    ],
)
def test_one_failed_agent_fails_the_run(tmp_path, failure, words):
    outcome = amended(honest_outcome(ROWS), "n4", state="not_converged", failure=failure)
    result = result_with_agents(tmp_path, ROWS, outcome)
    assert (result.exit_status, result.failure) == (1, failure)
    assert words in result.verdict and "converged" not in result.verdict.lower()


@pytest.mark.parametrize("wild", [math.nan, math.inf, 1e308])
def test_diverged_offsets_still_make_valid_files(tmp_path, wild):
    outcome = amended(
        honest_outcome(ROWS),
        "n0",
        state="not_converged",
        failure="diverged",
        offset=(wild,),
        error_bound=wild,
        trace=((1, wild),),
    )
    result = result_with_agents(tmp_path, ROWS, outcome, verify=True)
    json.dumps(result.to_dict(), allow_nan=False)
    result.save(tmp_path / "page.html")
    assert result.exit_status == 1 and not warned(result, "suspect")


@pytest.mark.parametrize(("ended", "status"), [("timeout", 1), ("failed", 1), ("interrupted", 130)])
@pytest.mark.parametrize("answered", [True, False])
def test_a_run_cut_short_never_converged(tmp_path, ended, status, answered):
    outcome = honest_outcome(ROWS, ended=ended) if answered else Outcome(ended=ended, reports={})
    result = result_with_agents(tmp_path, ROWS, outcome, verify=True)
    assert (result.exit_status, result.error_bound) == (status, None)
    assert len(result.offsets) == (5 if answered else 0)
    assert not warned(result, "left out")


@pytest.mark.parametrize(("lost", "status"), [(5, 1), (4, 3), (0, 1)])
def test_nothing_is_left_to_solve(tmp_path, lost, status):
    names = [f"n{number}" for number in range(5)]
    outcome = Outcome(
        ended="settled",
        reports={name: NodeReport(id=name, state="isolated") for name in names[lost:]},
        lost=dict.fromkeys(names[:lost], "killed"),
    )
    result = result_with_agents(tmp_path, ROWS, outcome, verify=True)
    assert (result.exit_status, result.offsets) == (status, {})
    assert "within" not in result.verdict
    result.save(tmp_path / "result.json")
    assert syncmesh.Result.load(tmp_path / "result.json") == result


def test_the_rounding_of_an_exact_drift_is_no_disagreement():
    result = syncmesh.run("star:5", space="clock", seed=369, backend="sim", verify=True)
    assert result.error_bound < 1e-9 and result.verification.agrees


def test_rounding_beyond_the_tolerance_is_admitted(tmp_path):
    rows = [("a", "b", 1e9, 1e-6)]
    assert warned(result_with_agents(tmp_path, rows, honest_outcome(rows)), "0.06 standard")
    assert not warned(result_with_agents(tmp_path, rows, honest_outcome(rows), tol=0.1), "float64")


def test_trust_follows_repeated_rows_in_either_direction(tmp_path):
    rows = [("a", "b", 1.0, 0.1), ("b", "a", -5.0, 0.1), ("a", "b", 1.1, 0.1)]
    outcome = amended(honest_outcome(rows), "a", trust={"b": (0.9, 0.01, 0.8)})
    outcome = amended(outcome, "b", trust={"a": (0.9, 0.01, 0.8)})
    result = result_with_agents(tmp_path, rows, outcome, robust=True)
    assert [link.trust for link in result.links] == [0.9, 0.01, 0.8]


def test_components_and_bridges_are_pointed_out(tmp_path):
    result = syncmesh.solve(write_table(tmp_path / "two.csv", [*ROWS, ("x", "y", 1.0, 0.1)]))
    assert warned(result, "2 components") and warned(result, "n0 (5 nodes), x (2 nodes)")
    assert (result.nodes["n1"].component, result.nodes["y"].component) == (0, 1)
    assert (result.links[-1].status, result.links[-1].standardised) == ("unchecked", None)


def test_a_clock_seen_once_is_undetermined(tmp_path):
    table = tmp_path / "clocks.csv"
    table.write_text("from,to,time,value,sigma\na,b,0,1,1\na,b,1,3,1\nb,c,1,0,1\n")
    result = syncmesh.solve(table, space="clock")
    assert result.offsets == {"a": (0, 0), "b": pytest.approx((1, 2))}
    assert result.nodes["c"].status == "undetermined" and warned(result, "drift: c")


def test_zero_mean_leaves_out_a_clock_that_is_undetermined(tmp_path):
    table = tmp_path / "clocks.csv"
    table.write_text("from,to,value,sigma,time\na,b,1,0.01,0\na,b,2,0.01,10\nb,c,50,0.01,3\n")
    result = syncmesh.run(table, reference="mean", backend="sim", tol=1e-6, verify=True)
    assert result.status == "converged"
    assert result.offsets == {"a": pytest.approx((-0.5, -0.05)), "b": pytest.approx((0.5, 0.05))}


@pytest.mark.parametrize("verify", [False, True])
def test_a_robust_run_that_kept_a_blunder_is_noticed(tmp_path, verify):
    rows = [(*ROWS[0][:2], ROWS[0][2] + 100, ROWS[0][3]), *ROWS[1:]]
    result = result_with_agents(tmp_path, rows, honest_outcome(rows), robust=True, verify=verify)
    assert warned(result, "fits better: use `syncmesh solve --robust`")
    assert result.failure == ("verify" if verify else None)


@pytest.mark.parametrize(("phases", "status"), [((0, 0), 1), ((-math.pi / 3, -2 * math.pi / 3), 0)])
def test_a_saddle_has_no_bound(tmp_path, phases, status):
    rows = [("a", "b", 0.0, 0.3), ("b", "c", 0.0, 0.3), ("c", "a", math.pi, 0.3)]
    outcome = honest_outcome(rows)
    for node, phase in zip("bc", phases, strict=True):
        outcome = amended(outcome, node, offset=(float(phase),))
    result = result_with_agents(tmp_path, rows, outcome, reading={"space": "phase"})
    assert (result.exit_status, result.error_bound is None) == (status, bool(status))
    assert ("saddle" in result.verdict) == bool(status)
