"""Boards that solve stored measurements, against dense solves."""

import math
import random
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize
from syncmesh_micro.integers import ONE
from syncmesh_micro.referee import MAX_ROUNDS, PRECISION

from tests.support.boards import configs
from tests.support.command import incidence, least_squares, noisy_rows
from tests.support.virtual_boards import VirtualBoards


def solved(rows, *, seed=0, loss=10, **options):
    world = VirtualBoards(configs(rows, **options), seed, loss)
    assert world.run(300, world.settled)
    return world


def answers(world):
    """By node: the offset, and the bound or None."""
    found = {}
    for name, node in world.nodes.items():
        if not node.asleep:
            assert node.board.state() == "converged"
            offset, _, bound, *_ = node.board.exchange.task.answer()
            found[name] = offset / ONE, bound / ONE if bound >= 0 else None
    return found


def assert_within_bound(world, rows, tol=1e-3, scale=1.0):
    exact, sigmas = least_squares(rows)
    for name, (offset, bound) in answers(world).items():
        assert bound <= tol
        assert abs(offset - exact[name]) <= (bound + 1e-10) * sigmas[name] * scale


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_under_loss_and_reordering(seed):
    chance = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(chance.randint(5, 9), 4, 0.5, seed=seed)
    rows = noisy_rows(graph, seed)
    rows += [(b, a, 0.1 - value, 3 * sigma) for a, b, value, sigma in rows[:3]]
    tol = chance.choice([1e-6, 1e-3, 0.5])
    world = VirtualBoards(configs(rows, tol=tol), seed, chance.choice([0, 10, 30]), jitter=50_000)
    assert world.run(300, world.settled)
    assert_within_bound(world, rows, tol)


def test_a_small_step_is_not_taken_for_a_small_error():
    """Two stiff pairs on weak links: steps are under 0.05 sigma long before the error is."""
    rows = [("a", "b", 1, 0.1), ("b", "c", 1, 1), ("c", "d", 1, 0.1), ("d", "a", 3, 1)]
    assert_within_bound(solved(rows, tol=0.05), rows, 0.05)
    exact, sigmas = least_squares(rows)
    offset, bound = answers(solved(rows, tol=0.05, stop="local"))["c"]
    assert bound is None
    assert abs(offset - exact["c"]) > sigmas["c"]


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
def test_large_offsets_and_any_unit_cost_no_digits(unit):
    rows = [("a", "b", 1, 1e-3), ("b", "c", 1, 1e-3), ("a", "c", 2.003, 1e-3)]
    rows = [(a, b, value * unit, sigma * unit) for a, b, value, sigma in rows]
    found = answers(solved(rows, fixed={"a": 4.6e6 * unit}))
    assert found["b"][0] / unit == pytest.approx(4.6e6 + 1.001, abs=1e-6, rel=0)


def test_without_sigmas_the_scale_comes_from_the_residuals():
    rows = [(*row[:2], row[2] * 1e-6, 1.0) for row in noisy_rows(nx.wheel_graph(5))]
    rows.append((*rows[0][:2], rows[0][2] + 2e-7, 1.0))
    world = solved([row[:3] for row in rows])
    exact = least_squares(rows)[0]
    squares = sum((value - exact[b] + exact[a]) ** 2 for a, b, value, _ in rows)
    scale = math.sqrt(squares / (len(rows) - 4))
    assert world.nodes["n3"].board.exchange.task.answer()[3] / ONE == pytest.approx(scale, rel=1e-4)
    assert_within_bound(world, rows, scale=scale)


@pytest.mark.parametrize("closing", [[], [("a", "c", 3.0)]])
def test_exact_data_without_sigmas_claim_no_bound(closing):
    found = answers(solved([("a", "b", 1.0), ("b", "c", 2.0), *closing]))
    assert found == {"a": (0, None), "b": (1, None), "c": (3, None)}


@pytest.mark.parametrize(
    ("limit", "outcome"), [({"max_rounds": 3}, MAX_ROUNDS), ({"tol": 1e-24}, PRECISION)]
)
def test_every_node_knows_of_a_failure(limit, outcome):
    for node in solved(noisy_rows(nx.cycle_graph(4)), **limit).nodes.values():
        assert node.board.state() == "not_converged"
        assert node.board.exchange.task.answer()[1] == outcome
        assert node.board.offset(1000) is None


def likeliest(rows):
    names, matrix = incidence(rows)
    values, kappas = np.array([row[2:] for row in rows]).T
    free = matrix[:, 1:]

    def cost(x):
        residuals = values - free @ x
        return kappas @ (1 - np.cos(residuals)), -free.T @ (kappas * np.sin(residuals))

    starts = np.random.default_rng(0).uniform(-3, 3, (12, len(names) - 1))
    best = min((minimize(cost, x, jac=True, tol=1e-12) for x in starts), key=lambda one: one.fun)
    sigmas = np.sqrt(np.diag(np.linalg.inv(free.T @ (kappas[:, None] * free))))
    return best.fun, dict(zip(names[1:], zip(best.x, sigmas, strict=True), strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_phases_are_the_likeliest(seed):
    rows = noisy_rows(nx.grid_2d_graph(2, 3), seed, phases=True)
    rows.append((*rows[0][:2], rows[0][2] + 0.4 - 4 * math.pi, 7.0))
    found = answers(solved(rows, space="phase", seed=seed))
    for name, (phase, sigma) in likeliest(rows)[1].items():
        offset, bound = found[name]
        assert abs(offset) <= math.pi
        assert abs(math.remainder(offset - phase, math.tau)) <= bound * sigma + 1e-7
        assert bound <= 1e-3


def test_phases_leave_a_saddle():
    rows = [(a, b, math.pi * (a == "c"), 10.0) for a, b in pairwise("abca")]
    found = answers(solved(rows, space="phase", tol=0.01))
    cost = sum(k * (1 - math.cos(r - found[b][0] + found[a][0])) for a, b, r, k in rows)
    assert cost == pytest.approx(likeliest(rows)[0], abs=1e-3)


def test_a_residual_beyond_a_quarter_turn_claims_no_bound():
    rows = [("a", "b", 0.0, 100.0), ("b", "c", 0.0, 100.0), ("a", "c", 2.5, 1.0)]
    offset, bound = answers(solved(rows, space="phase"))["c"]
    assert bound is None
    assert abs(math.remainder(offset - likeliest(rows)[1]["c"][0], math.tau)) < 1e-5


@pytest.mark.parametrize("absent", ["n0", "n3"])
@pytest.mark.parametrize("rebooted", [False, True])
def test_a_node_leaves_and_rejoins(absent, rebooted):
    rows = noisy_rows(nx.wheel_graph(5))
    world = solved(rows)
    world.nodes[absent].asleep = True
    world.run(3)
    assert world.run(60, world.settled)
    assert_within_bound(world, [row for row in rows if absent not in row])
    assert world.nodes["n2"].board.exchange.task.answer()[4], "degraded"
    world.nodes[absent].asleep = False
    if rebooted:
        world.nodes[absent].boot()
    world.run(1)
    assert world.run(60, world.settled)
    assert_within_bound(world, rows)


def test_a_one_way_link_and_a_mismatched_one_are_left_out():
    rows = noisy_rows(nx.complete_graph(4))
    made = configs(rows)
    made[2] = configs([*rows[:-1], (*rows[-1][:2], 9.0, 0.1)])[2]
    world = VirtualBoards(made)
    world.extra["n1", "n2"] = None
    assert world.run(60, world.settled)
    assert [one.standing for one in world.nodes["n2"].board.exchange.partners] == [
        "up",
        "silent",
        "mismatch",
    ]
    assert_within_bound(world, [row for row in rows if "n2" not in row or "n0" in row])


def test_nobody_answers_while_a_neighbour_may_still_be_starting():
    world = VirtualBoards(configs(noisy_rows(nx.path_graph(4))))
    world.nodes["n3"].asleep = True
    assert not world.run(4.5, lambda: world.nodes["n0"].board.state() == "converged")
    assert world.run(2, world.settled)


def test_a_settled_network_sends_only_heartbeats():
    world = solved(noisy_rows(nx.cycle_graph(4)))
    world.run(1)
    exchange = world.nodes["n1"].board.exchange
    before = exchange.messages
    world.run(10)
    assert exchange.messages - before <= 2 * 41
