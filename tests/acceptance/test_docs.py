"""The manual's examples run, and its links lead somewhere. `console` blocks are not run."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.tiers import long_if

PROJECT = Path(__file__).resolve().parents[2]
PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_in(folder, line):
    shutil.copytree(PROJECT / "topologies", folder / "topologies", dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        line, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{line[-1]}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize(
    "page", long_if(lambda page: page != PAGES[0], filter(examples, PAGES)), ids=lambda p: p.name
)
def test_examples_run(page, tmp_path):
    for language, code in examples(page):
        shell = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
        run_in(tmp_path, [*shell, "-c", code])


@pytest.mark.parametrize("example", sorted(PROJECT.glob("topologies/*.*")), ids=lambda p: p.name)
@pytest.mark.long
def test_topology_runs_as_its_heading_says(example, tmp_path):
    (command,) = re.findall(r"^#\s+(syncmesh run .*)", example.read_text(), re.MULTILINE)
    run_in(tmp_path, shlex.split(command))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert not broken


def test_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
