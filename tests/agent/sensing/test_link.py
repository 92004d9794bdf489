"""The line fit, the queueing filter and step detection, against known clocks."""

import math
import random

import numpy as np
import pytest

from syncmesh_agent.sensing.fit import Sample, fit_line
from syncmesh_agent.sensing.link import Exchange, LinkFilter, Transit
from tests.support.live import EPOCH, quiet_wire

SKEW = 80e-6


def congested(chance):
    return quiet_wire(chance) + (chance.expovariate(1 / 2e-3) if chance.random() < 0.6 else 0)


def exchanges(seed, count, *, out=quiet_wire, back=quiet_wire, lead=lambda time: SKEW * time):
    chance = random.Random(seed)
    for number in range(count):
        left = number / 8
        came = left + chance.uniform(-0.2, 0.1)
        yield Exchange(
            Transit(EPOCH + left, out(chance) - lead(left)),
            Transit(EPOCH + came, back(chance) + lead(came)),
        )


def follow(stream):
    """The last estimate, and the steps found, with a new estimate every half second."""
    link, steps = LinkFilter(30), []
    for number, exchange in enumerate(stream):
        if step := link.add(exchange):
            steps.append(step)
        if number % 4 == 3:
            line = link.estimate(exchange.time)
    return line, steps


def test_two_rows_hold_exactly_what_weighted_least_squares_knows():
    rng = np.random.default_rng(1)
    times, weights = np.sort(rng.uniform(0, 9, 12)), rng.uniform(1, 50, 12)
    values = 3 + 0.02 * times + 0.5 * rng.standard_normal(12) / np.sqrt(weights)
    line = fit_line(list(map(Sample, times, values, weights)), 9, stated=True)
    best, covariance = np.polyfit(times, values, 1, w=np.sqrt(weights), cov="unscaled")
    design = np.array([[row.time, 1] for row in line.clock_rows()])
    information = design.T @ design * line.clock_rows()[0].weight[0]
    assert np.linalg.inv(information) == pytest.approx(covariance)
    assert design @ best == pytest.approx([row.value[0] for row in line.clock_rows()])


@pytest.mark.parametrize("wire", [quiet_wire, congested])
def test_the_variance_from_the_samples_matches_the_real_error(wire):
    scores = []
    for seed in range(100):
        link = LinkFilter(30)
        for exchange in exchanges(seed, 160, out=wire, back=wire):
            link.add(exchange)
        line = link.estimate(EPOCH + 20)
        scores.append((line.at(EPOCH + 20) - SKEW * 20) / math.sqrt(line.variance_at(EPOCH + 20)))
    assert np.mean(np.abs(scores) < 1.96) >= 0.88
    assert np.median(np.abs(scores)) > 0.35


def test_queueing_in_one_direction_is_filtered_out_and_is_no_step():
    stream = list(exchanges(2, 240, out=congested))
    line, steps = follow(stream)
    unfiltered = np.mean([one.offset - SKEW * (one.time - EPOCH) for one in stream])
    assert abs(unfiltered) > 400e-6
    assert abs(line.at(EPOCH + 30) - SKEW * 30) < 1e-6
    assert not steps


def test_path_asymmetry_is_an_error_that_sigma_does_not_show():
    line, _ = follow(exchanges(3, 240, back=lambda chance: quiet_wire(chance) + 100e-6))
    assert line.at(EPOCH + 30) - SKEW * 30 == pytest.approx(50e-6, rel=0.01)
    assert line.variance_at(EPOCH + 30) < 1e-6**2


@pytest.mark.parametrize("wire", [quiet_wire, congested])
@pytest.mark.parametrize("size", [30e-6, -2e-3, 3600])
def test_a_step_is_found_and_the_old_samples_are_dropped(size, wire):
    def lead(time):
        return SKEW * time + size * (time > 12)

    line, steps = follow(exchanges(4, 240, out=wire, back=wire, lead=lead))
    assert len(steps) == 1
    assert line.at(EPOCH + 30) == pytest.approx(lead(30), abs=2e-6)


def test_one_wild_stamp_is_neither_a_step_nor_a_sample():
    stream = list(exchanges(5, 160))
    stream[150] = stream[150]._replace(inbound=Transit(stream[150].inbound.time, -1.0))
    line, steps = follow(stream)
    assert not steps
    assert line.at(EPOCH + 20) == pytest.approx(SKEW * 20, abs=0.3e-6)


def test_a_bending_clock_shortens_the_window_and_stays_within_sigma():
    def lead(time):
        return SKEW * time + 2e-8 * time**2

    line, _ = follow(exchanges(6, 240, lead=lead))
    error = abs(line.at(EPOCH + 30) - lead(30))
    whole_window_lag = 2e-8 * 30**2 / 6
    assert error < whole_window_lag / 5
    assert error < 3 * math.sqrt(line.variance_at(EPOCH + 30))
