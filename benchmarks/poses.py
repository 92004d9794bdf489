"""`solve` beside GTSAM on public pose graphs, in time and in the chordal cost reached.

Needs `pip install gtsam`. Both sides start from loaded measurements and no guess, with the same
isotropic weights, and each time is the least CPU time of a few runs. GTSAM runs its own linear
initialiser and then Levenberg-Marquardt, with its defaults. It minimises a geodesic cost, whose
minimum is near the chordal one.
"""

import argparse
import time

import gtsam
import numpy as np

import syncmesh
from benchmarks.common import reference_data, table
from syncmesh.analysis.assess import assess
from syncmesh.analysis.central import solve_central
from tests.support.poses import OPTIMA, cost_of, matrices


def timed(work, repeats):
    runs = []
    for _ in range(repeats):
        began = time.process_time()
        answer = work()
        runs.append(time.process_time() - began)
    return min(runs), answer


def rows_of(network):
    sigmas = np.diagonal(network.weights, axis1=1, axis2=2) ** -0.5
    poses = matrices(network.space.name, network.values)
    return zip(network.tails.tolist(), network.heads.tolist(), poses, sigmas, strict=True)


def refined(graph, start):
    return gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()


def planar(network):
    graph, nodes = gtsam.NonlinearFactorGraph(), range(len(network.node_ids))
    graph.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), gtsam.noiseModel.Unit.Create(3)))
    for (tail, head, _, sigmas), value in zip(rows_of(network), network.values, strict=True):
        noise = gtsam.noiseModel.Diagonal.Sigmas(sigmas, False)
        graph.add(gtsam.BetweenFactorPose2(tail, head, gtsam.Pose2(*value), noise))
    return (
        lambda: refined(graph, gtsam.lago.initialize(graph, False)),
        lambda found: [(p.x(), p.y(), p.theta()) for p in map(found.atPose2, nodes)],
    )


def spatial(network):
    graph, nodes = gtsam.NonlinearFactorGraph(), range(len(network.node_ids))
    graph.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), gtsam.noiseModel.Unit.Create(6)))
    for tail, head, pose, sigmas in rows_of(network):
        noise = gtsam.noiseModel.Diagonal.Sigmas(np.roll(sigmas, 3))
        graph.add(gtsam.BetweenFactorPose3(tail, head, gtsam.Pose3(pose), noise))
    return (
        lambda: refined(graph, gtsam.InitializePose3.initialize(graph)),
        lambda found: [
            (*p.translation(), *p.rotation().toQuaternion().coeffs())
            for p in map(found.atPose3, nodes)
        ],
    )


def rotations(network):
    graph, poses = gtsam.NonlinearFactorGraph(), gtsam.NonlinearFactorGraph()
    graph.add(gtsam.PriorFactorRot3(0, gtsam.Rot3(), gtsam.noiseModel.Unit.Create(3)))
    poses.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), gtsam.noiseModel.Unit.Create(6)))
    for tail, head, pose, sigmas in rows_of(network):
        of_turn, of_pose = (gtsam.noiseModel.Isotropic.Sigma(size, sigmas[0]) for size in (3, 6))
        graph.add(gtsam.BetweenFactorRot3(tail, head, gtsam.Rot3(pose[:3, :3]), of_turn))
        poses.add(gtsam.BetweenFactorPose3(tail, head, gtsam.Pose3(pose), of_pose))
    nodes = range(len(network.node_ids))
    return (
        lambda: refined(graph, gtsam.InitializePose3.initializeOrientations(poses)),
        lambda found: [found.atRot3(node).toQuaternion().coeffs() for node in nodes],
    )


def compare(name, space, repeats):
    network = syncmesh.load(next(reference_data().glob(f"*/{name}.g2o")), space=space)
    ours, solution = timed(lambda: solve_central(network), repeats)
    sigmas, _ = timed(lambda: assess(network, solution.offsets), repeats)
    work, read = {"SE2": planar, "SE3": spatial, "SO3": rotations}[space](network)
    theirs, found = timed(work, repeats)
    costs = (
        OPTIMA[name, space][0],
        cost_of(network, solution.offsets),
        cost_of(network, read(found)),
    )
    times = f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}", f"{sigmas:.2f}"
    return name, space, *(f"{cost:.6f}" for cost in costs), *times


def main(repeats=3):
    header = ["File", "Space", "Optimum", "`solve`", "GTSAM", "`solve` (s)", "GTSAM (s)", "Ratio"]
    rows = (compare(name, space, repeats) for name, space in OPTIMA)
    table("Pose graphs", [*header, "Sigmas and link tests (s)"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    main(parser.parse_args().repeats)
