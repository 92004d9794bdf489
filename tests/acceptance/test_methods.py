"""Each method of the agents against a dense solution that shares no code with syncmesh."""

import networkx as nx
import numpy as np
import pytest

from tests.support.command import incidence, least_squares, noisy_rows, saved, write_table

GRAPHS = {
    "bipartite": nx.grid_2d_graph(2, 3),
    "odd cycles": nx.wheel_graph(5),
}
everywhere = pytest.mark.parametrize(
    ("backend", "shape"), [("sim", "bipartite"), ("sim", "odd cycles"), ("local", "bipartite")]
)


def top_eigenvector(rows, beta=0.0):
    """The phases of the top eigenvector of the paper's Q, the first being zero."""
    names, _ = incidence(rows)
    predicted = beta * np.eye(len(names), dtype=complex)
    for tail, head, value, kappa in rows:
        u, v = names.index(tail), names.index(head)
        predicted[v, u] += kappa * np.exp(1j * value)
        predicted[u, v] += kappa * np.exp(-1j * value)
    values, vectors = np.linalg.eig(predicted / np.abs(predicted).sum(axis=1)[:, None])
    top = vectors[:, values.real.argmax()]
    return dict(zip(names, np.angle(top / top[0]), strict=True))


def likeliest_phases(rows):
    """Newton's method on the von Mises likelihood."""
    names, matrix = incidence(rows)
    values, kappas = np.array([row[2:] for row in rows]).T
    free, phases = matrix[:, 1:], np.array(list(top_eigenvector(rows).values()))
    for _ in range(20):
        residuals = values - matrix @ phases
        curvature = free.T * (kappas * np.cos(residuals)) @ free
        phases[1:] += np.linalg.solve(curvature, free.T @ (kappas * np.sin(residuals)))
    return dict(zip(names, phases, strict=True))


def run(folder, rows, *options, uncertainty="sigma"):
    ended = saved(folder, "run", write_table(folder / "links.csv", rows, uncertainty), *options)
    assert ended.status == 0, ended.out + ended.err
    return ended


def turn(ended, expected):
    """The largest angle between the two answers."""
    gaps = [ended.offsets[name][0] - phase for name, phase in expected.items()]
    return np.abs(np.angle(np.exp(1j * np.array(gaps)))).max()


@everywhere
@pytest.mark.parametrize("method", ["auto", "jacobi"])
def test_real_offsets_keep_their_bound(tmp_path, method, backend, shape):
    rows = noisy_rows(GRAPHS[shape])
    ended = run(tmp_path, rows, "--method", method, "--backend", backend, "--tol", "1e-6")
    offsets, sigmas = least_squares(rows)
    bound = ended.result["error_bound"]
    assert bound <= 1e-6
    for name, node in ended.result["nodes"].items():
        assert abs(node["offset"][0] - offsets[name]) <= bound * sigmas[name] + 1e-14
        assert node["sigma"] == pytest.approx([sigmas[name]])


@everywhere
@pytest.mark.parametrize("method", ["auto", "hybrid", "eigen"])
def test_phases(tmp_path, method, backend, shape):
    rows = noisy_rows(GRAPHS[shape], phases=True)
    options = ("--method", method, "--backend", backend, "--tol", "1e-9")
    ended = run(tmp_path, rows, *options, uncertainty="kappa")
    right, other = likeliest_phases(rows), top_eigenvector(rows)
    if method == "eigen":
        right, other = other, right
    assert turn(ended, right) < 1e-7 < 1e-5 < turn(ended, other)
    assert (ended.result["error_bound"] is None) == (method == "eigen")
    assert ("nearest best fit" in ended.verdict) == (method != "eigen")
    assert "stops locally" not in ended.err


def test_beta_changes_the_eigenvector_as_in_the_paper(tmp_path):
    rows = noisy_rows(GRAPHS["bipartite"], phases=True)
    options = ("--method", "eigen", "--beta", "30", "--backend", "sim", "--tol", "1e-11")
    ended = run(tmp_path, rows, *options, "--stop", "certified", uncertainty="kappa")
    assert turn(ended, top_eigenvector(rows, beta=30)) < 1e-8 < turn(ended, top_eigenvector(rows))
    assert "stops locally" in ended.err


@everywhere
def test_the_local_stop_promises_nothing(tmp_path, backend, shape):
    rows = noisy_rows(GRAPHS[shape])
    options = ("--method", "jacobi", "--stop", "local", "--tol", "1e-9", "--backend", backend)
    ended = run(tmp_path, rows, *options)
    assert turn(ended, least_squares(rows)[0]) < 1e-6
    assert ended.result["error_bound"] is None
    assert "guarantees nothing" in ended.verdict


def test_undamped_jacobi_oscillates_on_a_bipartite_graph(tmp_path):
    options = ("--method", "jacobi", "--backend", "sim", "--max-rounds", "1000")
    assert saved(tmp_path, "run", "ring:6", *options).status == 0
    assert saved(tmp_path, "run", "ring:6", *options, "--no-damping").status == 1


@pytest.mark.parametrize("reference", ["n3", "mean"])
def test_reference(tmp_path, reference):
    rows = noisy_rows(GRAPHS["odd cycles"])
    ended = run(tmp_path, rows, "--backend", "sim", "--tol", "1e-7", "--reference", reference)
    offsets = least_squares(rows)[0]
    zero = offsets.get(reference, np.mean(list(offsets.values())))
    assert turn(ended, {name: offset - zero for name, offset in offsets.items()}) < 1e-7


@pytest.mark.parametrize(
    "options", [("--schedule", "async"), ("--loss", "0.3", "--delay", "5", "--jitter", "3")]
)
def test_timing_does_not_change_the_answer(tmp_path, options):
    rows = noisy_rows(GRAPHS["bipartite"])
    ended = run(tmp_path, rows, "--backend", "sim", "--tol", "1e-8", *options)
    assert turn(ended, least_squares(rows)[0]) < 1e-6


def test_a_gross_error_is_named_and_robust_agents_outvote_it(tmp_path):
    good = noisy_rows(nx.complete_graph(7))
    tail, head, value, sigma = good.pop(8)
    rows = [*good, (tail, head, value + 5, sigma)]
    plain = run(tmp_path, rows, "--backend", "sim")
    robust = run(tmp_path, rows, "--backend", "sim", "--robust", "--verify")
    for ended in (plain, robust):
        assert f"1 suspect link: {tail} -> {head} (" in ended.err
    clean = least_squares(good)[0]
    assert turn(robust, clean) < 0.05 < 0.3 < turn(plain, clean)
    assert robust.result["links"][-1]["trust"] < 0.1
    assert "reweighted measurements" in robust.verdict


def test_a_gross_error_does_not_inflate_the_noise_that_robust_agents_find(tmp_path):
    good = [row[:3] for row in noisy_rows(nx.complete_graph(8))]
    tail, head, value = good.pop(9)
    clean = run(tmp_path, good, "--backend", "sim")
    rows = [*good, (tail, head, value + 1e5)]
    robust = run(tmp_path, rows, "--backend", "sim", "--robust", "--verify")
    scale = clean.result["fit"]["noise_scale"]
    assert robust.result["fit"]["noise_scale"] == pytest.approx(scale, rel=0.3)
