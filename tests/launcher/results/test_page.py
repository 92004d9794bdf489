"""The HTML report in a real browser."""

import networkx as nx
import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy.spatial import KDTree

import syncmesh
from tests.support.command import honest_outcome, noisy_rows, result_with_agents, write_table

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
CENTRES = """marks => marks.map(mark => {
    const box = mark.getBoundingClientRect();
    return [box.x + box.width / 2, box.y + box.height / 2, box.width];
})"""


@pytest.fixture(scope="module")
def browser(need_program):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=need_program("chromium"), args=OFFLINE)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result. The page must ask for nothing else, and raise and log nothing."""
    page, path, events = browser.new_page(), tmp_path / "report.html", []
    page.set_default_timeout(120_000)
    page.on("request", lambda request: events.append(request.url))
    for kind in ("pageerror", "console", "dialog"):
        page.on(kind, lambda event: events.append(event))

    def open_page(result):
        result.save(path)
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert events == [path.as_uri()]


def column(page, place):
    return page.locator(f"#nodes tbody tr:visible td:nth-child({place})").all_text_contents()


def test_trouble_is_marked_and_the_table_sorts(show, tmp_path):
    rows = noisy_rows(nx.complete_graph(6))
    rows[1] = (*rows[1][:2], rows[1][2] + 5, rows[1][3])
    result = result_with_agents(tmp_path, rows, honest_outcome(rows, lost=["n1"]))
    page = show(result)
    assert page.inner_text("#verdict") == result.verdict
    assert page.locator("#network .lost text").all_text_contents() == ["n1"]
    assert page.locator("#network .suspect").all_text_contents() == ["suspect: n0 and n2"]
    assert page.locator("#network .unused").count() == 5
    heights = [dot[1] for dot in page.locator("#convergence circle").evaluate_all(CENTRES)]
    assert len(heights) == 3 and heights == sorted(heights)

    rising = sorted(result.offsets, key=result.offsets.get)
    darkest = page.locator("#network .node", has_text=rising[0])
    assert darkest.get_attribute("fill") == "#440154"
    page.click("#nodes th:has-text('offset')")
    assert column(page, 1) == [*rising, "n1"]
    page.click("#nodes th:has-text('offset')")
    assert column(page, 1) == [*rising[::-1], "n1"]
    page.hover("#network .lost path")
    assert "node: n1" in page.inner_text("#tip")
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_a_thousand_nodes_stay_apart_and_can_be_found(show):
    page = show(syncmesh.solve(nx.grid_2d_graph(25, 40), space="R1xT1"))
    marks = np.array(page.locator("#network circle").evaluate_all(CENTRES))
    gaps = KDTree(marks[:, :2]).query(marks[:, :2], k=2)[0][:, 1]
    assert len(marks) == 999 and gaps.min() > marks[:, 2].max() >= 5
    assert page.locator("#network.labelled").count() == 0

    name = column(page, 1)[-1]
    page.fill("#search", name)
    assert column(page, 1) == page.locator("#network .chosen text").all_text_contents() == [name]
    before = page.get_attribute("#network .chosen", "fill")
    page.select_option("#axis", index=1)
    assert page.get_attribute("#network .chosen", "fill") != before
    page.hover("#network")
    page.keyboard.down("Control")
    page.mouse.wheel(0, -600)
    page.wait_for_selector("#network.labelled")


def test_a_live_run_is_drawn_over_time_with_each_link_once(show, tmp_path):
    (tmp_path / "mesh.yaml").write_text(
        "format: 1\nspace: clock\nevents: [{at: 3s, kill: d}]\nlinks:\n"
        "- {from: a, to: b}\n- {from: b, to: c, loss: 0.3, delay: 1ms}\n- {from: a, to: d}\n"
    )
    live = {"measure": "probe", "duration": 10, "history": tmp_path / "history.csv"}
    page = show(syncmesh.run(tmp_path / "mesh.yaml", backend="sim", **live))
    assert page.is_visible("#emulated")
    rows = [row.split("\t") for row in page.locator("#links tbody tr").all_inner_texts()]
    links = {"".join(sorted(row[:2])): row[3:] for row in rows}
    assert len(rows) == len(links) == 3
    assert links["ab"][1] == "100%" and links["ad"] == ["-", "-", "unused"]
    assert 50 < float(links["bc"][0].removesuffix(" µs")) < 1000 and links["bc"][2] == "lossy"
    assert 50 < int(links["bc"][1].removesuffix("%")) < 85
    assert page.locator("#states .absent").all_text_contents() == ["d: absent from 4 s to 11 s"]

    assert page.input_value("#axis") == "sigma of offset"
    coarsest = page.locator("#network .node", has_text="c")
    assert coarsest.get_attribute("fill") == "#800026"
    heights = {
        name: page.locator("#sigmas .trace", has_text=name).bounding_box()["y"] for name in "bc"
    }
    assert heights["c"] < heights["b"]
    page.click("#states .absent")
    assert page.locator("#offsets .chosen").all_text_contents() == ["d"]


def test_ids_stay_text(show, tmp_path):
    names = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "&amp;", "007", "<!--"]
    rows = [(a, b, 1.0, 0.01) for a, b in nx.cycle_graph(names).edges]
    page = show(syncmesh.solve(write_table(tmp_path / "<b>.csv", rows)))
    assert sorted(column(page, 1)) == sorted(names)
    assert names[0] in page.inner_text("#warnings") and page.inner_text("h1") == "<b>"
    assert (page.locator("script").count(), page.locator("img").count()) == (1, 0)
