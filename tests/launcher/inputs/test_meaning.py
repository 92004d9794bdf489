"""What a table's numbers are taken to mean: their space, their unit and their weight."""

import numpy as np
import pytest

import syncmesh
from syncmesh.inputs.units import conversion, unit_named
from syncmesh.inputs.writers import table_text, topology_text
from tests.support.sources import links, load, read, refusal, saved, warned

TIMED = (
    "A,B,1.000,2,2024-05-06T09:15\nB,C,2.000,2,2024-05-06T10:40\nB,A,-1.002,2,2024-05-06T14:20\n"
)
BY_DISTANCE = "from,to,dh (m),dist_km\nA,B,1.000,0.1\nB,C,2.000,0.1\nA,C,3.030,4\n"


@pytest.mark.parametrize(
    ("columns", "option", "space"),
    [
        ("dh (m),sigma (mm)", None, "real"),
        ("dh,sigma", None, "real"),
        ("delta_h,sigma_h", None, "real"),
        ("dz,sigma", None, "real"),
        ("value (mGal),sigma", None, "real"),
        ("value,sigma_mm", None, "real"),
        ("dg,sigma", "value=dg", "real"),
        ("Gravity diff,sigma", "from,to,value,sigma,time", "real"),
        ("value (furlong),sigma", None, "real"),
        ("offset,sigma", None, "clock"),
        ("value (ms),sigma (µs)", None, "clock"),
        ("value (ticks),sigma", None, "clock"),
        ("skew,sigma", "value=skew", "clock"),
    ],
)
def test_a_time_makes_clocks_only_of_what_may_be_clocks(tmp_path, columns, option, space):
    path = saved(tmp_path, f"from,to,{columns},time\n{TIMED}")
    network = load(path, columns=option)
    assert network.space.name == space and (network.times is None) == (space == "real")
    assert network.notes[0].startswith(f"space {space}, because")
    assert load(path, columns=option, space="clock").time_unit == "s"


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        ("from,to,heading\nA,B,1", {}, "space phase, because column 'heading' holds angles"),
        ("from,to,value\nA,B,1", {"kappa": 3}, "space phase, because a kappa is given"),
        ("from,to,dx,dy\nA,B,1,2", {}, "space R2, because each row has 2 values"),
        ("from,to,value_0,value_1_deg\nA,B,1,2", {}, "R1xT1, because column 'value_1_deg'"),
        ("A B", {}, "space real, because the measurements are emulated"),
        ("from,to,heading_deg\nA,B,270", {}, "line 2: a phase of 270 deg is beyond half a turn"),
        ("from,to,value\nA,B,4", {"space": "phase"}, "a phase of 4 rad is beyond half a turn"),
    ],
)
def test_what_was_inferred_is_said(tmp_path, content, options, note):
    network = read(tmp_path, content, **options)
    assert note in "\n".join(network.notes) and not network.warnings


def test_a_stated_space_needs_no_note(tmp_path):
    assert not read(tmp_path, "from,to,value\nA,B,1", space="real").notes
    assert not read(tmp_path, "space: phase\nlinks: [[A, B]]", "net.yaml").notes


@pytest.mark.parametrize(
    ("header", "option", "unit"),
    [
        ("dg (mGal),sigma (uGal)", "value=dg (mGal)", "mGal"),
        ("dg [mgal],err [µGal]", "value=dg,sigma=err", "mGal"),
        ("DG_MGAL,err_microgal", "value=dg_mgal,sigma=err_microgal", "mGal"),
        ("dg (mGal),err (μGal)", "from,to,value,sigma", "mGal"),
        ("dg (Gal),err", "value (mGal)=dg,sigma (uGal)=err", "mGal"),
        ("value_mV,sigma_uV", None, "mV"),
        ("value (MHz),sigma (kHz)", None, "MHz"),
        ("value (m/yr),sigma (mm/yr)", None, "m/yr"),
        ("value (Sv),sigma (mSv)", None, "Sv"),
    ],
)
def test_a_unit_survives_and_its_prefixes_convert(tmp_path, header, option, unit):
    network = read(tmp_path, f"from,to,{header}\nA,B,1,5\n", columns=option)
    assert (network.unit, network.values[0, 0], network.warnings) == (unit, 1, ())
    assert network.weights[0, 0, 0] == pytest.approx(0.005**-2)


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("nm/s^2", "uGal", 0.1),
        ("mm2", "m2", 1e-6),
        ("mV", "MV", 1e-9),
        ("hPa", "Pa", 100),
        ("milliseconds", "ns", 1e6),
        ("mgon", "deg", 0.0009),
        ("min", "in", None),
        ("ft", "t", None),
        ("ppm", "pm", None),
        ("mV", "mA", None),
    ],
)
def test_conversions(source, target, factor):
    found = conversion(unit_named(source) or source, unit_named(target) or target)
    assert found == (factor and pytest.approx(factor))


def test_a_variance_has_the_square_of_a_unit_and_a_remark_is_no_unit(tmp_path):
    network = read(tmp_path, "from,to,value (mGal),var (µGal²)\nA,B,1,25\n")
    assert network.weights[0, 0, 0] == pytest.approx(0.005**-2)
    assert read(tmp_path, "from,to,dh (B - A)\nA,B,1\n").unit is None


def test_weights_by_length(tmp_path):
    path = saved(tmp_path, BY_DISTANCE)
    solved = syncmesh.solve(path, columns="length=dist_km").nodes["C"]
    ran = syncmesh.run(path, columns="length=dist_km", backend="sim", tol=1e-6).nodes["C"]
    for node in (solved, ran):
        assert (*node.offset, *node.sigma) == pytest.approx((3.00143, 0.00639), abs=5e-6)
    network = load(path, columns="length=dist_km", sigma=0.002)
    assert network.weights.ravel() ** -0.5 == pytest.approx(0.002 * np.sqrt([0.1, 0.1, 4]))
    assert "--sigma is that of a row whose 'dist_km' is 1" in network.notes[1]
    zero = saved(tmp_path, BY_DISTANCE + "A,C,3,0\n")
    assert "line 5: length must be above 0" in refusal(zero, columns="length=dist_km")


@pytest.mark.parametrize(("write", "name"), [(table_text, "out.csv"), (topology_text, "out.yaml")])
def test_relative_weights_and_units_are_written(tmp_path, write, name):
    network = read(tmp_path, BY_DISTANCE, columns="length=dist_km")
    again = read(tmp_path, write(network), name)
    assert (again.unit, again.scale_known, again.warnings) == ("m", False, ())
    assert again.weights.ravel().tolist() == [10, 10, 0.25]
    clocks = read(tmp_path, "from,to,offset_ms,time_d\nA,B,1,0\nA,B,2,1\n")
    again = read(tmp_path, write(clocks), name)
    assert (again.space.name, again.unit, again.time_unit) == ("clock", "ms", "d")


def test_rows_with_no_value_are_skipped_only_on_request(tmp_path):
    content = "# a\tb\tvalue\n> L1\nL1\tT1\t1.5\n> L2 - T2\nL2\tT2\tNaN\nL2\tT1\t2.5\nL2\tL1\t\n"
    path = saved(tmp_path, content, "crossovers.txt")
    assert "line 5: value 'NaN'" in refusal(path) and "the 2 row(s)" in refusal(path)
    network = load(path, skip_missing=True)
    assert links(network) == [("L1", "T1"), ("L2", "T1")] and network.row_labels[1] == "line 6"
    assert "2 row(s) skipped" in warned(network) and "name them: 'T2'" in warned(network)
    typo = saved(tmp_path, "from,to,value\nA,B,\nA,B,1\nB,C,1.2.3\n")
    assert "line 4: value '1.2.3'" in refusal(typo, skip_missing=True)


def test_a_row_keeps_its_line_past_comments_and_self_loops(tmp_path):
    saved(tmp_path, "from,to,value\n# x\nA,A,0\n\nA,B,1\n", "base.csv")
    assert read(tmp_path, "base: base.csv", "net.yaml").row_labels[0] == "base.csv, line 5"
    assert read(tmp_path, "links:\n- [A, B]\n\n- [B, C]", "net.yaml").row_labels[1] == "line 4"
