"""What the answers of a running network add up to: who is missing, and what is still wrong."""

import pytest

import syncmesh
from syncmesh.backends.live.final_rows import _warnings
from syncmesh.operations.poll import Poll
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.tracking.journal import Journal

ROOTLESS = {"!": "isolated", "?": "solving"}


def poll_of(roots, states=None):
    """Of the path 0 to 4. In place of a root: - no answer, ! isolated, ? still electing one."""
    roots = {str(node): root for node, root in enumerate(roots)}
    reports = {
        node: NodeReport(id=node, state=ROOTLESS[root])
        if root in ROOTLESS
        else NodeReport(id=node, state="converged", root=root)
        for node, root in roots.items()
        if root != "-"
    }
    sensing = {
        node: {"state": state, "root": roots[node], "finished": False, "sigma": [1e-6]}
        for node, state in zip(reports, states or (), strict=False)
    }
    absent = dict.fromkeys(roots.keys() - reports.keys(), "no answer")
    network = syncmesh.load("path:5", space="clock")
    return Poll(network=network, reports=reports, sensing=sensing, pids={}, absent=absent)


@pytest.mark.parametrize(
    ("roots", "stragglers"),
    [
        ("00000", {}),
        ("0000-", {"4": "no answer"}),
        ("00033", {"3": "cut off"}),
        ("01111", {"0": "cut off"}),
        ("!!222", {"0": "cut off", "1": "cut off"}),
        ("000??", {}),
    ],
)
def test_the_nodes_that_are_not_part_of_the_whole(roots, stragglers):
    assert poll_of(roots).stragglers == stragglers


def test_a_node_in_holdover_is_named_and_the_network_is_not_said_to_be_starting():
    poll = poll_of("00000", ["tracking"] * 3 + ["holdover", "waiting"])
    assert poll.summary_with_names() == (
        "not all tracking: 5 of 5 agents answer, largest sigma 1.0 µs; "
        "in holdover: '3'; no offset yet: '4'"
    )


def test_a_result_tells_present_problems_from_those_that_were_mended():
    journal = Journal()
    journal.problem("publish", "publish_failures", "the broker is away")
    journal.mended("publish")
    for peer in "bc":
        journal.problem(f"neighbour {peer}", "unknown_to_neighbour", "no answer")
    journal.event("clock_steps", "the clock stepped")
    status = journal.record() | {
        "problems": [f"{subject}: {text}" for subject, text in journal.problems.items()],
        "counters": journal.counters,
        "solve": {"rows": [()]},
    }
    assert _warnings({"a": status}) == (
        "node 'a': neighbour b: no answer",
        "node 'a': neighbour c: no answer (2 times)",
        "node 'a': the clock stepped",
        "earlier, and since mended: node 'a': publish: the broker is away",
    )
