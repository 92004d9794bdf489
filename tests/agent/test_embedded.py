"""Agents inside the test's own event loop."""

import asyncio
import math
import random
from contextlib import AsyncExitStack

import numpy as np
import pytest

from syncmesh_agent.background import in_background
from syncmesh_agent.embedded import ConfigError, EmbeddedAgent, Unavailable
from tests.support.agents import ROWS, reserved_endpoints
from tests.support.command import least_squares


@pytest.fixture
def document():
    with reserved_endpoints() as take:
        endpoints = {node: take() for node in "ABCD"}

        def make(node, peers, **changes):
            neighbours = {peer: {"endpoint": endpoints[peer]} for peer in peers}
            own = {"format": 1, "id": node, "listen": endpoints[node], "neighbours": neighbours}
            return own | changes

        yield make


async def test_stored_rows_give_the_least_squares_answer_though_each_node_leaves_at_once(document):
    async def solve(node):
        own = [row for row in ROWS if node in row[:2]]
        rows = [dict(zip(("from", "to", "value", "sigma"), row, strict=True)) for row in own]
        peers = {end for row in own for end in row[:2]} - {node}
        config = document(node, peers, measurements=rows, settings={"tol": 1e-8})
        async with EmbeddedAgent(config) as agent:
            with pytest.raises(ConfigError, match="'sensing' section"):
                agent.measure("A", 1.0)
            return await agent.offset(timeout=60)

    found = dict(zip("ABCD", await asyncio.gather(*map(solve, "ABCD")), strict=True))
    assert {node: one.value[0] for node, one in found.items()} == pytest.approx(
        least_squares(ROWS)[0], abs=1e-7
    )
    assert not any(one.degraded or one.emulated for one in found.values())


async def test_fed_measurements_are_tracked_over_two_hops(document):
    truth, chance = (
        {"A": np.zeros(2), "B": np.array([1.5, -2]), "C": np.array([4, 0.25])},
        random.Random(1),
    )
    async with AsyncExitStack() as stack:
        agents = {}
        for place, (node, peers) in enumerate({"A": "B", "B": "AC", "C": "B"}.items()):
            config = document(node, peers, space="R2", priority=place, sensing={})
            agents[node] = await stack.enter_async_context(EmbeddedAgent(config))
        with pytest.raises(Unavailable, match="no offset yet"):
            await agents["C"].offset(timeout=0.01)
        for peer, value, sigma, cause in [
            ("C", [1, 2], 1, "not a neighbour"),
            ("B", 1, 1, "expected 2 value"),
            ("B", [1, math.nan], 1, "not a usable number"),
            ("B", [1, 2], 0, "sigma must be positive"),
        ]:
            with pytest.raises(ValueError, match=cause):
                agents["A"].measure(peer, value, sigma=sigma)

        async def feed():
            while True:
                for peer in "AC":
                    noise = [chance.gauss(0, 0.01) for _ in range(2)]
                    agents["B"].measure(peer, truth[peer] - truth["B"] + noise, sigma=0.01)
                await asyncio.sleep(0.02)

        async with in_background(feed()):
            offset = await agents["C"].offset(tol=0.02, timeout=60)
    assert offset.root == "A"
    assert np.all(np.abs(offset.value - truth["C"]) < 5 * np.array(offset.sigma))
    with pytest.raises(RuntimeError, match="inside its"):
        agents["B"].measure("A", [0, 0])


async def test_a_node_with_no_answer_says_why(document):
    row = {"from": "A", "to": "B", "value": 1}
    config = document("A", "B", measurements=[row], timing={"join_timeout": 0.05})
    async with EmbeddedAgent(config) as agent:
        with pytest.raises(Unavailable, match=r"isolated; without B \(silent\)"):
            await agent.offset()
