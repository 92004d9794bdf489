"""The line fit, the queueing filter and step detection, against known clocks."""

import math
import random

import numpy as np
import pytest

from syncmesh_agent.tracking.course import Difference
from syncmesh_agent.tracking.fit import Sample, fit_line
from syncmesh_agent.tracking.link_filter import LinkFilter, ProbeExchange, Transit
from tests.support.live import EPOCH, quiet_wire

SKEW = 80e-6


def congested(chance):
    return quiet_wire(chance) + (chance.expovariate(1 / 2e-3) if chance.random() < 0.6 else 0)


def exchanges(seed, count, *, out=quiet_wire, back=quiet_wire, lead=lambda time: SKEW * time):
    chance = random.Random(seed)
    for number in range(count):
        left = number / 8
        came = left + chance.uniform(-0.2, 0.1)
        yield ProbeExchange(
            Transit(EPOCH + left, out(chance) - lead(left)),
            Transit(EPOCH + came, back(chance) + lead(came)),
        )


def follow(stream):
    """The last estimate, and the steps found."""
    link, steps = LinkFilter(), []
    for exchange in stream:
        if step := link.add(exchange):
            steps.append(step)
    return link.estimate(exchange.time), steps


def value_at(link, time):
    return link.at(EPOCH + time).courses[0].value


def sigma_at(link, time):
    return math.sqrt(link.at(EPOCH + time).courses[0].variance)


def test_two_rows_hold_exactly_what_weighted_least_squares_knows():
    rng = np.random.default_rng(1)
    times, weights = np.sort(rng.uniform(0, 9, 12)), rng.uniform(1, 50, 12)
    values = 3 + 0.02 * times + 0.5 * rng.standard_normal(12) / np.sqrt(weights)
    line = fit_line(list(map(Sample, times, values, weights)), 9, stated=True)
    rows = Difference(9, (line.course(9),)).clock_rows()
    best, covariance = np.polyfit(times, values, 1, w=np.sqrt(weights), cov="unscaled")
    design = np.array([[row.time, 1] for row in rows])
    assert np.linalg.inv(design.T @ design * rows[0].weight[0]) == pytest.approx(covariance)
    assert design @ best == pytest.approx([row.value[0] for row in rows])


@pytest.mark.parametrize("wire", [quiet_wire, congested])
def test_the_variance_from_the_samples_matches_the_real_error(wire):
    scores = []
    for seed in range(100):
        link, _ = follow(exchanges(seed, 160, out=wire, back=wire))
        scores.append((value_at(link, 20) - SKEW * 20) / sigma_at(link, 20))
        assert abs(value_at(link, 20) - SKEW * 20) <= link.at(EPOCH + 20).bound
    assert np.mean(np.abs(scores) < 1.96) >= 0.88
    assert np.median(np.abs(scores)) > 0.35


def test_queueing_in_one_direction_is_filtered_out_and_is_no_step():
    stream = list(exchanges(2, 240, out=congested))
    link, steps = follow(stream)
    unfiltered = np.mean([one.offset - SKEW * (one.time - EPOCH) for one in stream])
    assert abs(unfiltered) > 400e-6
    assert abs(value_at(link, 30) - SKEW * 30) < 1e-6
    assert not steps


@pytest.mark.parametrize("queue", [50e-6, 1e-3, 30e-3])
def test_the_filter_coasts_through_a_queue_that_stays_full(queue):
    stream = list(exchanges(7, 8 * 90))
    for number in range(8 * 15, len(stream)):
        time, lag = stream[number].inbound
        stream[number] = stream[number]._replace(inbound=Transit(time, lag + queue))
    link, steps = follow(stream)
    error = abs(value_at(link, 90) - SKEW * 90)
    assert not steps
    assert error < min(20e-6, 1.96 * sigma_at(link, 90))


def test_path_asymmetry_is_within_sigma_and_the_bound():
    link, _ = follow(exchanges(3, 240, back=lambda chance: quiet_wire(chance) + 100e-6))
    assert value_at(link, 30) - SKEW * 30 == pytest.approx(50e-6, rel=0.01)
    assert 1.96 * link.asymmetry > 50e-6
    assert 50e-6 < link.bound < 75e-6


@pytest.mark.parametrize("wire", [quiet_wire, congested])
@pytest.mark.parametrize("size", [30e-6, -2e-3, 3600])
def test_a_step_is_found_and_the_old_samples_are_dropped(size, wire):
    def lead(time):
        return SKEW * time + size * (time > 12)

    link, steps = follow(exchanges(4, 240, out=wire, back=wire, lead=lead))
    assert len(steps) == 1
    assert value_at(link, 30) == pytest.approx(lead(30), abs=2e-6)


def test_one_wild_stamp_is_neither_a_step_nor_a_sample():
    stream = list(exchanges(5, 160))
    stream[150] = stream[150]._replace(inbound=Transit(stream[150].inbound.time, -1.0))
    link, steps = follow(stream)
    assert not steps
    assert value_at(link, 20) == pytest.approx(SKEW * 20, abs=0.3e-6)


def test_a_bending_clock_is_followed_closely_and_stays_within_sigma():
    def lead(time):
        return SKEW * time + 2e-8 * time**2

    link, _ = follow(exchanges(6, 240, lead=lead))
    error = abs(value_at(link, 30) - lead(30))
    whole_window_lag = 2e-8 * 30**2 / 6
    assert error < whole_window_lag / 5
    assert error < 3 * sigma_at(link, 30)
