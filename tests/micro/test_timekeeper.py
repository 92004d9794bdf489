"""Boards that track clocks, against the virtual truth."""

from itertools import pairwise

import numpy as np
import pytest

from tests.support.boards import configs
from tests.support.virtual_boards import VirtualBoards

US = 1000


def tracking(links, seconds=12, interval=None, **options):
    world = VirtualBoards(configs(links, space="clock", interval=interval), **options)
    world.run(seconds)
    return world


def worst_error(world, seconds, reference="a"):
    """Every reading on the way must be there, and inside its bound."""
    worst = 0
    for _ in range(4 * seconds):
        world.run(0.25)
        for name, reading in world.clock_errors(reference).items():
            if not world.nodes[name].asleep:
                error, sigma, bound = reading
                assert abs(error) <= bound
                assert sigma <= bound
                worst = max(worst, abs(error))
    return worst


@pytest.mark.parametrize("seed", range(3))
def test_three_hops_across_a_tick_wrap(seed):
    world = tracking(list(pairwise("abcd")), 1, seed=seed, loss=10)
    assert worst_error(world, 10) < 200 * US
    assert worst_error(world, 5) < 100 * US
    assert world.clock_errors("a")["d"][2] < 1500 * US


def test_the_bound_covers_the_worst_asymmetry():
    world = VirtualBoards(configs([("a", "b")], space="clock"), delay=1, jitter=0)
    world.extra["a", "b"] = 4000
    world.run(10)
    assert worst_error(world, 5) == pytest.approx(2000 * US, rel=0.01)
    assert world.clock_errors("a")["b"][2] < 2600 * US


def test_a_cycle_shares_out_its_misclosure_as_least_squares_does():
    world = VirtualBoards(configs(list(pairwise("abcda")), space="clock"), delay=1000, jitter=0)
    world.extra["a", "b"], world.extra["b", "a"] = 400, -400
    world.run(20)
    errors = [world.clock_errors("a")[name][0] / US for name in "bcd"]
    # A link's weight moves by a tenth as its estimate ages. A tree would leave 400 or 0.
    assert np.abs(errors) == pytest.approx([300, 200, 100], abs=40)


def test_a_stand_in_keeps_the_time_until_the_reference_returns():
    world = tracking(list(pairwise("abcdb")), loss=10)
    boards = [world.nodes[name].board for name in "bcd"]
    assert all(board.anchored() for board in boards)
    world.nodes["a"].asleep = True
    assert worst_error(world, 15) < 150 * US
    assert not any(board.anchored() for board in boards)
    assert {tuple(board.exchange.task.leader()) for board in boards} == {
        tuple(world.nodes["b"].config["rank"])
    }
    world.nodes["a"].asleep = False
    worst_error(world, 2)
    assert all(board.anchored() for board in boards)


def test_nobody_invents_a_time_before_the_reference_is_heard():
    world = VirtualBoards(configs(list(pairwise("abc")), space="clock"))
    world.nodes["a"].asleep = True
    world.run(8)
    assert world.nodes["c"].board.network_time() is None


@pytest.mark.parametrize("interval", [0.125, 10])
@pytest.mark.parametrize("rebooted", [False, True])
def test_a_sleeper_has_the_time_a_second_after_it_wakes(interval, rebooted):
    world = tracking(list(pairwise("abc")), 100 * interval, interval)
    sleeper = world.nodes["c"]
    sleeper.asleep = True
    world.run(4)
    sleeper.asleep = False
    sleeper.booted -= 30_000  # What its sleep oscillator gained.
    sleeper.boot() if rebooted else sleeper.board.woke()
    assert sleeper.board.network_time() is None
    world.run(1)
    assert worst_error(world, 2) < 200 * US


@pytest.mark.parametrize("stepped", "abc")
@pytest.mark.parametrize("step", [-2_000_000, 5000])
def test_a_step_that_nobody_announces_is_found(stepped, step):
    world = tracking(list(pairwise("abcd")), 4)
    world.nodes[stepped].clock.ns += step * US
    world.run(1.5)
    assert worst_error(world, 3) < 200 * US


def test_time_reaches_the_end_of_a_long_lossy_path():
    links = list(pairwise(f"n{place}" for place in range(24)))
    world = VirtualBoards(configs(links, space="clock", interval=0.25), loss=10)
    world.run(6)
    assert not world.run(8, lambda: not world.nodes["n23"].board.anchored())
    worst_error(world, 1, "n0")
