import networkx as nx
import numpy as np
import pytest

from tests.support.sources import links, load, read, refusal, saved, warned

GRAPHML = """<?xml version="1.0" encoding="{encoding}"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="v" for="edge" attr.name="value"/>
<key id="s" for="edge" attr.name="sigma"><default>0.5</default></key>
<graph edgedefault="undirected">
<node id="007"/><node id="Süd"/><node id="alone"/>
<edge source="Süd" target="007"><data key="v">1.5</data></edge>
<edge source="007" target="Süd"><data key="v">-1.25</data><data key="s">2</data></edge>
<edge source="007" target="007"><data key="v">0</data></edge>
</graph></graphml>"""
GML = """graph [ # a comment
node [ id 0 label "007" ] node [ id 1 label "S&#252;d" graphics [ x 1 y 2 ] ]
node [ id 2 label "alone" ]
edge [ source 1 target 0 value 1.5 sigma 0.5 ]
edge [ source 0 target 1 value -1.25 sigma 2 ]
edge [ source 0 target 0 value 0 sigma 1 ]
]"""
EDGE = "EDGE_SE2 {} {} 1 0 {} 1 0 0 1 0 {}\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("net.graphml", GRAPHML.format(encoding="utf-8")),
        ("net.GraphML", GRAPHML.format(encoding="iso-8859-1").encode("latin-1")),
        ("net.txt", GRAPHML.format(encoding="utf-16").encode("utf-16")),
        ("net.gml", GML),
        ("net", GML),
    ],
)
def test_graph_files_keep_direction_parallel_links_and_isolated_nodes(tmp_path, name, content):
    network = read(tmp_path, content, name)
    assert network.node_ids == ("007", "Süd", "alone")
    assert links(network) == [("Süd", "007"), ("007", "Süd")]
    assert network.values.ravel().tolist() == [1.5, -1.25]
    assert network.weights.ravel().tolist() == [4, 0.25]
    assert "self-loop at node '007'" in warned(network) and "undirected" in warned(network)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("net.graphml", ">1.5<", ">NaN<", "line 7: value 'NaN'"),
        ("net.graphml", 'target="Süd"', 'target="Sud"', "line 8: the edge names unknown node"),
        ("net.graphml", "</graph>", "", "line 10: bad XML"),
        ("net.graphml", "<graphml ", '<!DOCTYPE g [<!ENTITY a "b">]><graphml ', "line 2: XML ent"),
        ("net.graphml", "<graph ", "<a>" * 40 + "<graph ", "nested more than 32"),
        ("net.gml", "sigma 2", "sigma 0", "line 5: sigma must be above 0"),
        ("net.gml", "value -1.25", "", "line 5: value is missing"),
        ("net.gml", "id 2", "id 1", "line 3: a second node has the id '1'"),
        ("net.gml", "\n]", "", "line 1: the '[' after 'graph' is never closed"),
        ("net.gml", "graph [", "a [ " * 40, "nested more than 32"),
    ],
)
def test_bad_graph_files(tmp_path, name, old, new, words):
    good = GML if name == "net.gml" else GRAPHML.format(encoding="utf-8")
    assert words in refusal(saved(tmp_path, good.replace(old, new, 1), name))


def test_repeated_labels_stay_apart(tmp_path):
    network = read(tmp_path, GML.replace("alone", "007"), "net.gml")
    assert network.node_ids == ("007 (0)", "Süd", "007 (2)")
    assert network.positions == {"Süd": (1, 2)} and "share a label" in warned(network)


def test_networkx_graphs():
    graph = nx.MultiDiGraph()
    graph.add_node(7, pos=(1, 2), fixed=[0, 1])
    graph.add_edge("b", 7, value=np.array([0.1, 2]), cov=np.array([[2, 1], [1, 1]]))
    network = load(graph)
    assert (links(network), network.values.tolist()) == ([("b", "7")], [[0.1, 2]])
    assert network.weights[0] == pytest.approx(np.array([[1, -1], [-1, 2]]))
    assert (network.positions, network.fixed) == ({"7": (1, 2)}, {"7": (0, 1)})
    assert "use a DiGraph" in refusal(graph.to_undirected())
    assert "a second node is called '1'" in refusal(nx.Graph([(1, "1")]))
    assert "the values cancel" in warned(load(graph.to_undirected().to_directed()))
    assert "'weight' is ignored" in warned(load(nx.karate_club_graph()))
    assert load(nx.grid_2d_graph(2, 2)).node_ids[1] == "(0, 1)"


def test_g2o_needs_no_vertex_lines(tmp_path):
    network = read(tmp_path, EDGE.format(5, 3, 4.0, 30) + "FIX 3\nEDGE_SE2_XY 1 2\n", "net.g2o")
    assert (network.space.name, links(network)) == ("phase", [("5", "3")])
    assert network.values[0, 0] == pytest.approx(4 - 2 * np.pi)
    assert (network.weights[0, 0, 0], network.fixed) == (30, {"3": (0,)})
    assert "EDGE_SE2_XY" in warned(network)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (EDGE.format(1, 2, "nan", 1), "dtheta 'nan'"),
        (EDGE.format(1, 2, 1, 0), "kappa must be above 0"),
        ("EDGE_SE2 1 2 3", "found 3 fields"),
        ("EDGE_SE3:QUAT 1 2", "mixes 2D and 3D"),
    ],
)
def test_bad_g2o(tmp_path, line, cause):
    message = refusal(saved(tmp_path, EDGE.format(0, 1, 1, 1) + line, "net.g2o"))
    assert "line 2: " in message and cause in message


@pytest.mark.parametrize("name", ["Abilene", "DeutscheTelekom", "Kdl"])
def test_the_zoo_agrees_with_networkx(reference_data, name):
    path = reference_data / "zoo" / f"{name}.graphml"
    network, graph = load(path), nx.read_graphml(path)
    ends = np.concatenate([network.tails, network.heads])
    assert np.bincount(ends, minlength=len(network.node_ids)).tolist() == [
        d for _, d in graph.degree
    ]


def test_the_other_reference_graphs(reference_data):
    zoo, layouts = reference_data / "zoo", reference_data / "layouts"
    assert links(load(zoo / "Abilene.gml")) == links(load(zoo / "Abilene.graphml"))
    assert len(load(zoo / "Airtel.gml").tails) == (zoo / "Airtel.gml").read_text().count("edge [")
    assert len(load(layouts / "intel_lab_mote_locs.txt", radius=7).node_ids) == 54
    assert len(load(layouts / "iotlab_grenoble.csv", nearest=4).node_ids) == 250


@pytest.mark.parametrize("name", ["MIT", "intel", "ring", "manhattanOlson3500"])
def test_reference_pose_graphs(reference_data, name):
    path = reference_data / "g2o" / f"{name}.g2o"
    edges = [line.split() for line in path.read_text().splitlines() if line.startswith("EDGE")]
    network = load(path, space="phase")
    assert links(network) == [tuple(edge[1:3]) for edge in edges] and not network.warnings
    assert np.allclose(np.sin(network.values[:, 0]), np.sin([float(edge[5]) for edge in edges]))
    assert network.weights.ravel().tolist() == [float(edge[11]) for edge in edges]


IGRAPH = """<graphml><key id="v_name" for="node" attr.name="name"/>
<key id="v_fixed" for="node" attr.name="fixed"/><graph edgedefault="directed">
<node id="n0"><data key="v_name">quay</data><data key="v_fixed">2</data></node>
<node id="n1"><data key="v_name">old mill</data><data key="v_fixed">NaN</data></node>
<edge source="n0" target="n1"/></graph></graphml>"""
YED = """<graphml xmlns:y="http://www.yworks.com/xml/graphml">
<key for="node" id="d6" yfiles.type="nodegraphics"/><graph edgedefault="directed">
<node id="n0"><data key="d6"><y:ShapeNode><y:NodeLabel hasText="false"/>
  <y:NodeLabel>quay<y:LabelModel><y:SmartNodeLabelModel/></y:LabelModel></y:NodeLabel>
</y:ShapeNode></data></node>
<node id="n1" yfiles.foldertype="group"><data key="d6"><y:NodeLabel>town</y:NodeLabel></data><graph>
  <node id="n1::n0"><data key="d6"><y:Label><y:Label.Text>old
mill</y:Label.Text></y:Label></data></node>
</graph></node>
<edge source="n0" target="n1::n0"/></graph></graphml>"""


@pytest.mark.parametrize("content", [IGRAPH, YED], ids=["igraph", "yEd"])
def test_names_replace_the_ids_that_a_program_made_up(tmp_path, content):
    network = read(tmp_path, content, "net.graphml")
    assert network.node_ids == ("quay", "old mill") and links(network) == [("quay", "old mill")]
    assert set(network.fixed) <= {"quay"}


def test_ids_that_a_person_chose_stay(tmp_path):
    assert read(tmp_path, IGRAPH.replace('"n0"', '"Q"'), "net.graphml").node_ids == ("Q", "n1")
