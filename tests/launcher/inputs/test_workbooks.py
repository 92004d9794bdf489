import zipfile
from datetime import datetime

import openpyxl
import pytest

from tests.support.sources import links, load, refusal, saved, warned

LEVELS = [("from", "to", "dh (m)", "sd (mm)"), ("007", 2, 1.234, 2), (2.0, "C", "2.5", 4)]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def rewritten(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    parts[part] = parts[part].replace(old, new, 1)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_a_sheet_with_a_title_a_margin_and_notes_around_it(tmp_path):
    rows = [
        ("Survey of the quay",),
        (),
        *((None, *row) for row in LEVELS),
        (),
        ("#Total", None, 3.7),
    ]
    network = load(workbook(tmp_path, About=[("made", 2024)], Runs=rows))
    assert links(network) == [("007", "2"), ("2", "C")] and not network.warnings
    assert (network.values.ravel().tolist(), network.unit) == ([1.234, 2.5], "m")
    assert network.weights.ravel() == pytest.approx([0.002**-2, 0.004**-2])
    assert network.row_labels[1] == "row 5"


def test_the_choice_of_sheet(tmp_path):
    control = [("point", "height (m)", "sigma (mm)"), ("C", 10, 3)]
    path = workbook(tmp_path, May=LEVELS, June=[*LEVELS, ("C", "D", 1, 0)], Control=control)
    assert "only sheet 'May' is read, not 'June'; choose with --sheet" in warned(load(path))
    for choice in ("june", 2, "2"):
        assert "sheet 'June', row 4: sigma must be above 0" in refusal(path, sheet=choice)
    assert "did you mean 'June'" in refusal(path, sheet="Juni")
    for options in ({}, {"fix_sheet": "Control"}):
        network = load(path, sheet="May", fix_file=path, **options)
        assert (network.fixed_sigmas, network.warnings) == ({"C": (0.003,)}, ())
    assert "not a workbook" in warned(load(saved(tmp_path, "A B"), sheet="May"))


def test_a_decimal_comma_in_text_leaves_numbers_alone(tmp_path):
    path = workbook(tmp_path, S=[*LEVELS[:2], ("2", "C", "1.000,5", 1)])
    for options in ({}, {"decimal": "comma"}):
        assert load(path, **options).values.ravel().tolist() == [1.234, 1000.5]


def test_dates(tmp_path):
    day, noon = datetime(2024, 1, 1), datetime(2024, 1, 2, 12, 0, 0, 500_000)
    rows = [("from", "to", "offset", "time"), (day, "B", 1, day), (day, "B", 2, noon)]
    network = load(workbook(tmp_path, S=rows))
    assert network.node_ids == ("2024-01-01", "B")
    assert (network.times + network.time_origin).tolist() == [1_704_067_200, 1_704_196_800.5]
    mangled = workbook(tmp_path, S=[*LEVELS, ("C", "D", day, 1)])
    assert "row 4: dh (m) '2024-01-01' is not a number" in refusal(mangled)


def test_a_formula_counts_by_its_saved_result(tmp_path):
    def with_result(result):
        path = workbook(tmp_path, S=[*LEVELS, ("C", "D", "=1+2", 1)])
        return rewritten(path, SHEET, b"</f><v />", b"</f><v>%s</v>" % result)

    assert load(with_result(b"3")).values[2, 0] == 3
    # XlsxWriter saves a zero, and asks the spreadsheet to calculate.
    for result in (b"", b"0"):
        message = refusal(with_result(result), skip_missing=True)
        assert "row 4: 'dh (m)' holds a formula with no saved result" in message
    calculated = rewritten(with_result(b"0"), "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    assert load(calculated).values[2, 0] == 0


def test_an_error_cell_is_a_missing_value(tmp_path):
    path = workbook(tmp_path, S=[*LEVELS, ("C", "D", "#N/A", 1)])
    assert "row 4: dh (m) is missing" in refusal(path)
    assert len(load(path, skip_missing=True).tails) == 2


def test_a_wrong_declared_size_loses_no_row(tmp_path):
    path = rewritten(workbook(tmp_path, S=LEVELS), SHEET, b'ref="A1:D3"', b'ref="A1:C2"')
    assert load(path).weights.ravel() == pytest.approx([0.002**-2, 0.004**-2])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 2**23, "more than 200 times its size"),
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet', "entities are not allowed"),
        (b'<row r="3"', b'<row r="99999999999"', "rows, and the limit is"),
        (b"</sheetData>", b"", "damaged"),
        (b"<v>1.234", b"<v>one", "damaged"),
    ],
    ids=["bomb", "entity", "far row", "bad XML", "bad number"],
)
def test_bad_workbooks(tmp_path, monkeypatch, old, new, words):
    monkeypatch.setattr("syncmesh.inputs.limits.MAX_LINES", 1000)
    assert words in refusal(rewritten(workbook(tmp_path, S=LEVELS), SHEET, old, new))


def test_other_archives_and_empty_workbooks(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("content.xml", "<a/>")
    assert "save the sheet as .xlsx or CSV" in refusal(tmp_path / "book.ods")
    assert "is empty" in refusal(workbook(tmp_path, S=[]))
    assert "no rows" in refusal(workbook(tmp_path, S=LEVELS[:1]))
