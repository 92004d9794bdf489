"""Each space against the laws of a group, and poses against SciPy's rotations."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from syncmesh_agent.spaces.space import Measurement, Row, Space, Timebase
from tests.support.poses import chordal_cost, matrices

POSES = ["SE2", "SO3", "SE3"]
ALL = ["real", "phase", "R2xT1", "clock", *POSES]


def point(space, rng):
    return space.normalise(space.retract(space.identity, rng.normal(size=space.dimension).tolist()))


@pytest.mark.parametrize("name", ALL)
def test_group_laws(name):
    space, rng = Space.parse(name), np.random.default_rng(0)
    assert pickle.loads(pickle.dumps(space)) == space == Space.parse(f" {name.lower()} ")
    for _ in range(10):
        a, b, c = (point(space, rng) for _ in range(3))
        grouped = space.compose(space.compose(a, b), c), space.compose(a, space.compose(b, c))
        assert space.deviation(*grouped) == pytest.approx([0] * space.dimension, abs=1e-12)
        assert space.compose(a, space.inverse(a)) == pytest.approx(space.identity, abs=1e-12)
        assert space.normalise(space.retract(a, space.deviation(b, a))) == pytest.approx(b)
    swapped = space.deviation(space.compose(a, b), space.compose(b, a))
    assert np.allclose(swapped, 0) == space.commutes


@pytest.mark.parametrize("name", POSES)
def test_composing_poses_multiplies_their_matrices(name):
    space, rng = Space.parse(name), np.random.default_rng(1)
    a, b = point(space, rng), point(space, rng)
    first, second, product = matrices(name, [a, b, space.compose(a, b)])
    assert product == pytest.approx(first @ second)


@pytest.mark.parametrize("outward", [False, True])
@pytest.mark.parametrize("name", POSES)
def test_the_force_is_the_gradient_of_half_the_chordal_cost(name, outward):
    space, rng = Space.parse(name), np.random.default_rng(2)
    value, own, peer = (point(space, rng) for _ in range(3))
    steps = rng.normal(size=(2, space.dimension))
    weight = np.diag([3.0] * space.lengths + [2 * 5.0] * space.angles)
    row = Row(Measurement(value, tuple(weight.ravel()), outward=outward), "stored")
    response = space.linearise(space.restate(row, own, peer, Timebase()), *steps)

    def cost(move):
        ends = [space.retract(own, steps[0] + move), space.retract(peer, steps[1])]
        tail, head = (0, 1) if outward else (1, 0)
        return chordal_cost(name, ends, [tail], [head], [value], tau=3, kappa=5) / 2

    slopes = [(cost(h) - cost(-h)) / 2e-6 for h in 1e-6 * np.eye(space.dimension)]
    assert response.cost == pytest.approx(cost(0))
    assert response.force == pytest.approx(-np.array(slopes), abs=1e-6)


@pytest.mark.parametrize("weight", [0.0, 2.0, 400.0])
def test_drawn_rotations_follow_langevins_law(weight):
    drawn = Space.parse("SO3").rotations.draw(np.full(20_000, weight), np.random.default_rng(3))
    angles = np.linspace(0, np.pi, 20_001)
    density = np.exp(weight * (np.cos(angles) - 1)) * (1 - np.cos(angles))
    mean = (angles * density).sum() / density.sum()
    assert Rotation.from_quat(drawn).magnitude().mean() == pytest.approx(mean, rel=0.01)


def test_an_unknown_name_lists_the_spaces():
    with pytest.raises(ValueError, match=r"unknown space 'SE4'.*SE3.*phase"):
        Space.parse("SE4")
