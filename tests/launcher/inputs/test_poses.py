import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from syncmesh.inputs.writers import table_text, topology_text
from tests.support.poses import OPTIMA, cost_of, matrices, refine
from tests.support.sources import links, load, read, refusal, saved, warned

EULER = [20.0, -35.0, 140.0]
TURN = Rotation.from_euler("xyz", EULER, degrees=True)
QUATERNION = TURN.as_quat(canonical=True).tolist()
POSE = [1.0, 2.0, 3.0, *QUATERNION]
SQUARE = """VERTEX_SE2 1 5 6 0.5
EDGE_SE2 0 1 10 0 1.5708 100 0 0 100 0 400
EDGE_SE2 1 2 10 1 4 2 1 50 2 0 9
FIX 1
"""


def cells(*numbers):
    return ",".join(map(repr, np.hstack(numbers).tolist()))


def edge(value=POSE, diagonal=(4, 4, 4, 50, 50, 50)):
    numbers = cells(value, np.diag(diagonal)[np.triu_indices(6)])
    return f"EDGE_SE3:QUAT 0 1 {numbers.replace(',', ' ')}\n"


def noted(network):
    return "\n".join(network.notes)


def diagonal(network):
    return np.diagonal(network.weights, axis1=1, axis2=2)


def test_a_planar_file_is_headings_with_a_notice_or_else_poses(tmp_path):
    path = saved(tmp_path, SQUARE, "net.g2o")
    assert load(path).space.name == "phase" and "give --space SE2" in warned(load(path))
    assert load(path, space="phase").fixed == {"1": (0.5,)}
    network = load(path, space="SE2")
    assert network.values == pytest.approx(np.array([[10, 0, 1.5708], [10, 1, 4 - 2 * np.pi]]))
    # The second matrix is indefinite as a whole. Its translation block's inverse has trace 4/3.
    assert diagonal(network) == pytest.approx(np.array([[100, 100, 800], [1.5, 1.5, 18]]))
    assert network.fixed == {"1": (5, 6, 0.5)} and not network.warnings
    assert "line 3: the information matrix is anisotropic" in noted(network)
    assert "not in SE3" in refusal(path, space="SE3")


def test_a_spatial_file_is_poses_or_else_rotations(tmp_path):
    vertex = "VERTEX_SE3:QUAT 1 7 8 9 0 0 0 -2\nFIX 1\n"
    path = saved(tmp_path, edge([1, 2, 3, *np.multiply(QUATERNION, -3)]) + vertex, "net.g2o")
    network = load(path)
    assert network.values[0] == pytest.approx(POSE) and links(network) == [("0", "1")]
    assert diagonal(network)[0] == pytest.approx([4] * 3 + [50] * 3)
    assert network.fixed == {"1": (7, 8, 9, 0, 0, 0, 1)} and not network.warnings
    assert "space SE3, because" in noted(network) and "length 3 is normalised" in noted(network)
    assert "anisotropic" not in noted(network)
    rotations = load(path, space="SO3")
    assert rotations.values[0] == pytest.approx(QUATERNION) and "dropped" in noted(rotations)
    assert rotations.fixed == {"1": (0, 0, 0, 1)}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (edge([1, 2, 3, 0, 0, 0, 0]), "the quaternion is zero"),
        (edge([1, 2, np.nan, 0, 0, 0, 1]), "dz 'nan'"),
        (edge(diagonal=(1, 1, 0, 1, 1, 1)), "the information matrix is not positive definite"),
        (edge(diagonal=(1, 1, 1, 1, -1, 1)), "the information matrix is not positive definite"),
        ("EDGE_SE3:QUAT 0 1 2 3", "found 4 fields"),
        ("VERTEX_SE3:QUAT 1 0 0 0 0 0 0 0\nFIX 1", "the quaternion is zero"),
    ],
)
def test_a_bad_spatial_line_is_named(tmp_path, line, cause):
    message = refusal(saved(tmp_path, edge() + line, "net.g2o"))
    assert "line 2: " in message and cause in message


@pytest.mark.parametrize("space", ["SO3", "SE3"])
def test_the_weights_give_the_published_optimum(reference_data, space):
    path = reference_data / "g2o" / "tinyGrid3D.g2o"
    network = load(path, space=space)
    lines = [line.split()[2:] for line in path.read_text().splitlines() if "VERTEX" in line]
    start = np.array(lines, dtype=float)[:, -network.space.size :]
    best = cost_of(network, refine(network, start)[0])
    assert best == pytest.approx(OPTIMA["tinyGrid3D", space][0], rel=1e-6)


SPATIAL = {
    "quaternion": ("x,y,z,qx,qy,qz,qw", cells(POSE), {}),
    "real part first": ("QW,q_x,q_y,q_z,dx,dy,dz", cells(POSE[6], POSE[3:6], POSE[:3]), {}),
    "ROS": (
        "translation.x,translation.y,translation.z,orientation.x,orientation.y,orientation.z,"
        "orientation.w",
        cells(POSE),
        {},
    ),
    "Euler": ("tx,ty,tz,roll,pitch,yaw", cells(POSE[:3], np.radians(EULER)), {}),
    "degrees": ("x,y,z,yaw_deg,pitch_deg,roll_deg", cells(POSE[:3], EULER[::-1]), {}),
    "by option": ("dx,dy,dz,roll,pitch,heading", cells(POSE[:3], EULER), {"degrees": True}),
    "vector": ("x,y,z,rx,ry,rz", cells(POSE[:3], TURN.as_rotvec()), {}),
    "numbered": (",".join(f"value_{i}" for i in range(7)), cells(POSE), {"space": "SE3"}),
    "renamed": ("x,y,z,a,b,c,d", cells(POSE), {"columns": "qx=a,qy=b,qz=c,qw=d"}),
}


@pytest.mark.parametrize(("header", "row", "options"), SPATIAL.values(), ids=SPATIAL)
def test_every_way_to_write_a_pose_in_a_table(tmp_path, header, row, options):
    fixed = None if "columns" in options or "dx" in header else f"node,{header}\nB,{row}\n"
    options = {**options, "fix_file": fixed and saved(tmp_path, fixed, "fixed.csv")}
    network = read(tmp_path, f"from,to,{header}\nA,B,{row}\n", sigma=0.5, kappa=25, **options)
    assert network.space.name == "SE3" and not network.warnings
    assert network.values[0] == pytest.approx(POSE)
    assert diagonal(network)[0] == pytest.approx([4] * 3 + [50] * 3)
    assert network.fixed == ({"B": pytest.approx(POSE)} if fixed else {})


DEGREE = np.radians(1) ** -2


@pytest.mark.parametrize(
    ("columns", "row", "options", "weights"),
    [
        ("sigma,kappa", "0.5,25", {}, (4, 50)),
        ("sigma (cm),sigma_rot (deg)", "50,1", {}, (4, DEGREE)),
        ("sigma_rot", "1", {"sigma": 0.5, "degrees": True}, (4, DEGREE)),
        (
            "sigma_x,sigma_y,sigma_z,sigma_roll,sigma_pitch,sigma_yaw",
            "1,1,2,1,4,1",
            {},
            (0.5, 1 / 6),
        ),
        ("sigma_rot", "0.1", {"space": "SO3"}, (100, 100)),
        ("variance", "7", {"space": "SO3", "sigma": 0.1}, (100, 100)),
        ("sigma", "7", {"space": "SO3", "sigma": 0.1}, (100, 100)),
    ],
)
def test_the_uncertainty_of_a_pose(tmp_path, columns, row, options, weights):
    content = f"from,to,x (m),y (m),z (m),qx,qy,qz,qw,{columns}\nA,B,{cells(POSE)},{row}\n"
    network = read(tmp_path, content, **options)
    assert diagonal(network)[0, [0, -1]] == pytest.approx(weights) and not network.warnings
    assert ("anisotropic" in noted(network)) == ("sigma_x" in columns)


@pytest.mark.parametrize(
    ("header", "options", "default"),
    [
        ("dx,dy,dtheta", {}, "SE2"),
        ("x,y,theta", {}, "SE2"),
        ("x,y,heading", {}, "phase"),
        ("dx,dy,dtheta", {"columns": "value=dtheta"}, "phase"),
    ],
)
def test_a_planar_table_says_how_it_is_read_and_each_way_works(tmp_path, header, options, default):
    path = saved(tmp_path, f"from,to,{header}\nA,B,-10,-2,1.5\n")
    network = load(path, kappa=3, **options, **({"sigma": 1} if default == "SE2" else {}))
    assert network.space.name == default and "--space SE2" in warned(network)
    for space, turn in (("SE2", 6), ("R2xT1", 3)):
        network = load(path, space=space, sigma=1, kappa=3, **options)
        assert network.values.tolist() == [[-10, -2, 1.5]] and not network.warnings
        assert diagonal(network).tolist() == [[1, 1, turn]]
    headings = load(path, space="phase", kappa=3, **options)
    assert headings.values.tolist() == [[1.5]] and not headings.warnings


@pytest.mark.parametrize(
    ("header", "row", "options", "words"),
    [
        ("x,y,z,qx,qy,qz,qw", "1,2,3,0,0,0,0", {}, "line 2: the quaternion is zero"),
        ("x,y,z,qx,qy,qz,qw", "1,2,3,0,0,0,1", {"space": "SE2"}, "do not fit space SE2"),
        ("x,y,z,qx,qy,qz,qw", "1,2,3,0,0,0,1", {"sigma": 1}, "kappa is missing"),
        ("x,y,z,qx,qy,qz,qw", "1,2,3,0,0,0,1", {"fix": "A=1,2,3"}, "(x, y, z, qx, qy, qz, qw)"),
        ("qx,qy,qz,qw", "0,0,0,1", {"fix": "A=0,0,0,0"}, "the quaternion is zero"),
        ("dx,dy,dz", "1,2,3", {"space": "SE3"}, "has 7 value(s) (x, y, z, qx"),
        ("x,y,z,yaw", "1,2,3,1", {}, "are no whole pose"),
        ("x (m),y (mm),theta", "1,2,3", {}, "in one unit"),
        ("x,y,theta", "1,2,3", {"coupling": 1}, "a coupling does not fit"),
    ],
)
def test_bad_pose_tables(tmp_path, header, row, options, words):
    assert words in refusal(saved(tmp_path, f"from,to,{header}\nA,B,{row}\n"), **options)


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("dx,dy,dz,yaw", "1,2,3,1", "are no whole pose"),
        ("x,y,theta", "1,2,90", "add --degrees"),
        ("x,y,z,roll,pitch,yaw", "1,2,3,0,0,90", "add --degrees"),
        ("x,y,theta", "1,2,1", "give --sigma and --kappa"),
        ("dx,dy,dz,q0,q1,q2,q3", "1,2,3,1,0,0,0", "give --columns qw=q0,qx=q1,qy=q2,qz=q3"),
    ],
)
def test_doubts_about_a_pose_table(tmp_path, header, row, words):
    assert words in warned(read(tmp_path, f"from,to,{header}\nA,B,{row}\n"))


def test_poses_whose_ends_have_other_names_are_not_only_offered_as_positions(tmp_path):
    path = saved(tmp_path, "i,j,x,y,theta\n0,1,2,3,1\n")
    assert "--columns from=NAME,to=NAME" in refusal(path)
    assert load(path, columns="from=i,to=j").values.tolist() == [[2, 3, 1]]


def test_a_record_of_where_a_height_was_taken_is_no_pose(tmp_path):
    network = read(tmp_path, "from,to,dh,sigma,x,y,yaw\nA,B,1.5,1,2,3,4\n")
    assert network.values.tolist() == [[1.5]] and not network.warnings


def test_a_sigma_in_degrees_beside_phases_in_radians(tmp_path):
    path = saved(tmp_path, "from,to,phase,sigma (deg)\nA,B,1,1\n")
    for options, value in (({}, 1), ({"degrees": True}, np.radians(1))):
        network = load(path, **options)
        assert (network.values[0, 0], network.weights[0, 0, 0]) == pytest.approx((value, DEGREE))


def test_a_topology_of_poses(tmp_path):
    text = """
        space: SE2
        angles: degrees
        defaults: {sigma: [0.5, 0.5, 1]}
        nodes: {A: {fixed: [1, 2, 270], fixed_sigma: [1, 7, 2]}}
        links:
        - {from: A, to: B, value: [3, 4, 90]}
        - {from: B, to: C, value: [0, 0, 0], sigma: 1, kappa: 4}
    """
    network = read(tmp_path, text, "net.yaml")
    assert network.values[0] == pytest.approx([3, 4, np.pi / 2])
    assert diagonal(network) == pytest.approx(np.array([[4, 4, DEGREE], [1, 1, 8]]))
    assert network.fixed["A"] == pytest.approx((1, 2, -np.pi / 2))
    assert network.fixed_sigmas["A"] == pytest.approx((5, 5, np.radians(2)))


@pytest.mark.parametrize("space", ["SE2", "SO3", "SE3"])
def test_generated_poses_are_written_and_read_back(tmp_path, space):
    network = load("grid:2x3", space=space, kappa=1e6, seed=3)
    truth = matrices(space, network.truth)
    exact = np.linalg.inv(truth[network.tails]) @ truth[network.heads]
    assert matrices(space, network.values) == pytest.approx(exact, abs=0.25)
    assert space == "SO3" or network.truth[5, :2].tolist() == [2, 1]
    for write, name in ((topology_text, "net.yaml"), (table_text, "net.csv")):
        again = read(tmp_path, write(network), name)
        assert again.space == network.space and (again.values == network.values).all()
        assert again.weights == pytest.approx(network.weights, rel=1e-13)
