"""Live relative poses. The truth is composed from SciPy's rotations, not by the spaces."""

import math
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from syncmesh_agent.config.sensing_section import Emulation, Step
from syncmesh_agent.embedded import EmbeddedAgent
from syncmesh_agent.spaces.space import Space
from tests.support.agents import reserved_endpoints
from tests.support.live import Mesh

LOOP = [("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")]


def parts(name, pose):
    if name == "SE2":
        return np.array([*pose[:2], 0]), Rotation.from_euler("z", pose[2])
    return np.array(pose[:-4] or np.zeros(3)), Rotation.from_quat(pose[-4:])


def error(name, found, frame, pose):
    """Of `found`, against `pose` as seen from `frame`, in the order of a reading's sigmas."""
    (t, r), (u, s), (v, q) = (parts(name, list(one)) for one in (found, frame, pose))
    gaps = np.r_[t - s.inv().apply(v - u), (r * (s.inv() * q).inv()).as_rotvec()]
    return gaps[{"SE2": [0, 1, 5], "SO3": [3, 4, 5], "SE3": slice(6)}[name]]


def rig(name, seed, **changes):
    """`b` faces exactly away from `a`, where angles wrap and a quaternion changes its sign."""
    space, rng = Space.parse(name), np.random.default_rng(seed)
    poses = dict(zip("abcd", space.draw_points(4, rng).tolist(), strict=True))
    poses["b"] = space.retract(
        poses["a"], [1.0] * space.lengths + [0.0] * (space.angles - 1) + [math.pi]
    )
    hidden = {
        node: Emulation(offset=tuple(pose), seed=seed, **changes.get(node, {}))
        for node, pose in poses.items()
    }
    sigma = (0.01,) * space.lengths + (0.004,) * space.angles
    return Mesh(LOOP, hidden, space=space, seed=seed, sigma=sigma, interval=0.25)


def misses(mesh, name, most_sigma=0.3):
    """In the readings' own sigmas."""
    frame = mesh.nodes["a"].hidden.state(mesh.time)
    found = []
    for node in "bcd":
        reading, pose = mesh.reading(node), mesh.nodes[node].hidden.state(mesh.time)
        assert max(reading["sigma"]) < most_sigma
        found += list(error(name, reading["offset"], frame, pose) / reading["sigma"])
    return np.abs(found)


@pytest.mark.parametrize("name", ["SE2", "SO3", "SE3"])
def test_a_rig_is_tracked_while_one_camera_pans_and_another_is_knocked(name):
    space = Space.parse(name)
    panning = {"drift": (0.0,) * (space.dimension - 1) + (0.1,)}
    mesh = rig(name, 1, d=panning, c={"steps": (Step(at=10, size=0.2),)})
    found = []
    for seconds in (4, 2, 2, 8, 3, 3):
        mesh.run(seconds)
        assert all(mesh.reading(node)["anchored"] for node in "abcd")
        found += list(misses(mesh, name))
    assert max(found) < 4
    assert np.mean(np.array(found) < 1.96) > 0.9
    assert mesh.reading("a")["offset"] == pytest.approx(space.identity)
    turning = mesh.reading("d")["rate"][space.lengths :]
    assert math.hypot(*turning) == pytest.approx(0.1, abs=0.01)


def test_the_frame_is_kept_when_the_reference_dies():
    mesh = rig("SE3", 2)
    mesh.run(6)
    mesh.cut.add("a")
    mesh.run(12)
    assert [(mesh.reading(node)["root"], mesh.reading(node)["anchored"]) for node in "bcd"] == [
        ("b", False)
    ] * 3
    # The stand-in's doubt about its turning acts on arms of 15 m.
    assert max(misses(mesh, "SE3", most_sigma=0.6)) < 4
    mesh.cut.clear()
    mesh.run(12)
    assert all(mesh.reading(node)["anchored"] for node in "abcd")
    assert max(misses(mesh, "SE3")) < 4


CAMERA = """
import sys, time
while True:
    print("diff a", *sys.argv[1:], "sigma=0.001 kappa=5e5", flush=True)
    time.sleep(0.05)
"""


async def test_a_device_gives_the_fixed_node_in_its_own_frame_and_a_restart_keeps_it(tmp_path):
    fixed, own = [1, 2, 3, 0.5, 0.5, -0.5, 0.5], [-2, 0, 1, 0, 0.6, 0, 0.8]
    (t, r), (u, s) = parts("SE3", own), parts("SE3", fixed)
    seen = [*r.inv().apply(u - t), *(-3 * (r.inv() * s).as_quat())]
    camera = {"command": [sys.executable, "-c", CAMERA, *map(str, seen)]}
    with reserved_endpoints() as take:
        ends = {"a": take(), "b": take()}

        def agent(node, peer, **more):
            links = {"listen": ends[node], "neighbours": {peer: {"endpoint": ends[peer]}}}
            return EmbeddedAgent({"format": 1, "id": node, "space": "SE3"} | links | more)

        kept = {"state_file": str(tmp_path / "b.state")}
        async with (
            agent("a", "b", fixed=fixed, sensing={}),
            agent("b", "a", sensing=kept | {"sources": [camera]}) as b,
        ):
            offset = await b.offset(tol=0.01, timeout=60)
        assert offset.value == pytest.approx(own, abs=1e-6)
        assert len(offset.sigma) == 6
        async with agent("b", "a", sensing=kept) as b:
            assert b.reading()["state"] == "holdover"
            assert b.reading()["offset"] == pytest.approx(own, abs=1e-4)
