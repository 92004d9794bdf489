import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncmesh_agent.sensing.line_protocol import (
    MAX_LINE_BYTES,
    Garbled,
    LineBuffer,
    Observation,
    parse_line,
)
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import Space


@pytest.mark.parametrize(
    ("line", "size", "peer", "expected"),
    [
        (b"diff b 1.5", 1, None, Observation("b", (1.5,), None, 0.0, 0.1)),
        (b" diff  n%201 -2e-3 age=0.5 ", 1, None, Observation("n 1", (-0.002,), None, 0.5, 0.001)),
        (b"diff 007 1 2 sigma=3", 2, None, Observation("007", (1, 2), (3, 3), 0.0, 1)),
        (b"1 2 kappa=4,100", 2, "b", Observation("b", (1, 2), (0.5, 0.1), 0.0, 1)),
        (b"state .5", 1, None, Observation(None, (0.5,), None, 0.0, 0.1)),
        (b"diff b 1*5e", 1, None, Observation("b", (1,), None, 0.0, 1)),
        (b"# booting", 1, None, None),
    ],
)
def test_good_lines(line, size, peer, expected):
    assert parse_line(line, Product(size), peer, False) == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"1.5", "expected `diff"),
        (b"diff b", "expected 1 value"),
        (b"diff b 1 2", "expected 1 value"),
        (b"diff b nan", "not a usable number"),
        (b"diff b 1e999", "not a usable number"),
        (b"diff b 1_0", "not a usable number"),
        (b"diff b 1,5", "not a usable number"),
        (b"diff b 1 sigma=0", "positive"),
        (b"diff b 1 age=-1", "negative"),
        (b"diff b 1 sigam=1", "unknown key"),
        (b"diff b 2*5E", "checksum"),
        (b"diff \xff 1", "UTF-8"),
        (b"diff b " + b"0" * MAX_LINE_BYTES, "longer than"),
    ],
)
def test_garbled_lines(line, cause):
    with pytest.raises(Garbled, match=cause):
        parse_line(line, Product(1), None, False)


_WORDS = [
    b"diff",
    b"state",
    b" ",
    b"b",
    b"1",
    b"e",
    b"-",
    b"9",
    b".",
    b"sigma=",
    b",",
    b"*",
    b"\xff",
]


@given(st.binary() | st.lists(st.sampled_from(_WORDS)).map(b"".join))
def test_any_bytes_give_finite_numbers_or_a_refusal(line):
    try:
        seen = parse_line(line, Product(1), "b", False)
    except Garbled:
        return
    assert seen is None or all(map(math.isfinite, (*seen.values, *(seen.sigma or ()))))


@given(st.integers(1, 12))
def test_lines_do_not_depend_on_how_the_bytes_arrive(size):
    data, buffer = b".25\r\none\rtwo\n\nthree\r\nfou", LineBuffer(skip_first=True)
    lines = [line for at in range(0, len(data), size) for line in buffer.feed(data[at : at + size])]
    assert lines == [b"#.25", b"one", b"two", b"three"]


def test_an_endless_line_is_cut_short_and_stays_too_long():
    buffer = LineBuffer()
    for _ in range(100):
        assert not list(buffer.feed(b"1" * 4000))
    long, good = buffer.feed(b"\n2\n")
    assert (len(long), good) == (MAX_LINE_BYTES + 1, b"2")


@pytest.mark.parametrize(
    ("space", "line", "values", "sigma"),
    [
        (
            "SE3",
            b"1 2 3 0 0 0 -2 sigma=0.1 kappa=200",
            (1, 2, 3, 0, 0, 0, 1),
            [0.1] * 3 + [0.05] * 3,
        ),
        ("SE2", b"1 2 7 sigma=0.1,0.02", (1, 2, 7 - math.tau), [0.1, 0.1, 0.02]),
        ("SO3", b"0 3 0 4 kappa=200", (0, 0.6, 0, 0.8), [0.05] * 3),
        ("R2xT1", b"1 2 7 kappa=400 sigma=0.1", (1, 2, 7), [0.1, 0.1, 0.05]),
    ],
)
def test_poses_are_normalised_and_take_two_uncertainties(space, line, values, sigma):
    seen = parse_line(line, Space.parse(space), "b", False)
    assert (seen.values, seen.sigma) == (pytest.approx(values), pytest.approx(sigma))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"1 2 3 0 0 0 0", "quaternion of zero"),
        (b"1 2 3 0.1 0.2 0.3", "expected 7 value"),
        (b"1 2 3 0 0 0 1 kappa=9", "position's sigma too"),
        (b"1 2 3 0 0 0 1 sigma=1,2,3,4", "expected 6 value"),
    ],
)
def test_a_bad_pose_is_dropped_with_its_cause(line, cause):
    with pytest.raises(Garbled, match=cause):
        parse_line(line, Space.parse("SE3"), "b", False)
