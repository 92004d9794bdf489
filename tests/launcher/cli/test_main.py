"""What every command shares: help, bad usage, outputs and closed pipes."""

import contextlib
import io
import json
import os
import re
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from syncmesh import cli
from syncmesh.backends.plan import Progress
from syncmesh.results.progress import PlainLines
from syncmesh.results.terminal import print_table, say
from syncmesh_agent import __version__
from tests.support.command import PROGRAM, call, saved, write_table


def test_every_command_has_help_and_none_loads_a_heavy_library_for_it():
    listed = re.findall(r"^\W ([a-z]+)  ", call("--help").out, re.MULTILINE)
    modules = {path.stem for path in Path(cli.__file__).parent.glob("[a-z]*.py")}
    commands = {name for name in modules if hasattr(import_module(f"syncmesh.cli.{name}"), name)}
    assert set(listed) == commands - {"main"} | {"completion"}
    script = f"""
import sys
from syncmesh.cli.main import main
assert main(["--help"]) == 0
for command in {listed!r}:
    assert main([command, "--help"]) == 0, command
    assert not {{"numpy", "scipy", "networkx", "matplotlib", "zmq"}} & set(sys.modules), command
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.findall(r"Usage: syncmesh (\w+)", done.stdout) == ["COMMAND", *listed]


def test_version():
    assert call("--version").out.strip() == f"syncmesh {__version__}"


def test_bash_completes_options_and_their_values(need_program):
    script = f"""{call("completion", "bash").out}
function=$(complete -p syncmesh | sed 's/.*-F \\([^ ]*\\).*/\\1/')
try() {{ COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); $function; echo "${{COMPREPLY[@]}}"; }}
try syncmesh so; try syncmesh run --back; try syncmesh run --schedule as
complete -p syncmesh | grep -o -e '-o default'
"""
    done = subprocess.run([need_program("bash")], input=script, capture_output=True, text=True)
    assert done.stdout.split() == ["solve", "--backend", "async", "-o", "default"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rnu ring:4", 'Did you mean "run"'),
        ("run", "SOURCE"),
        ("run ring:4 --bogus", "--bogus"),
        ("run ring:4 --method newton", "jacobi"),
        ("run ring:4 --tol nan", "--tol must be a positive number"),
        ("run ring:4 --tol 0", "--tol must be a positive number"),
        ("run ring:4 --timeout -1", "--timeout must be a positive number"),
        ("run ring:4 --max-rounds 0", "--max-rounds must be"),
        ("run ring:4 --method eigen", "phases only"),
        ("run ring:4 --method hybrid --space R1xT1", "phases only"),
        ("run ring:4 --method eigen --space phase --beta -1", "--beta must be"),
        ("run ring:4 --beta 1", "--beta goes with"),
        ("run ring:4 --no-damping", "--no-damping goes with"),
        ("run ring:4 --robust --method jacobi", "--robust goes with --method auto"),
        ("run ring:4 --schedule async --method hybrid", "auto or jacobi"),
        ("run ring:4 --covariance c.csv", "syncmesh solve"),
        ("run ring:4 --secure --insecure", "contradict"),
        ("run ring:4 --broker-username me", "needs --broker"),
        ("run ring:4 --broker-password secret", "--broker-password-file"),
        ("run ring:4 --transport zmq --broker mqtt://127.0.0.1:0", "--transport mqtt"),
        ("run ring:4 --ssh-config links.csv", "goes with --backend ssh"),
        ("run ring:4 --detach --backend sim", "real processes"),
        ("run ring:4 --detach --verify", "syncmesh collect"),
        ("run ring:4 --measure probe --backend sim --chrony s", "real processes"),
        ("run ring:4 --measure probe --duration 9 --timeout 5", "would cut"),
        ("run ring:4 --wander 5", "--wander needs a live run"),
        ("run ring:4 --fix nobody=1", "nobody"),
        ("run ring:4 --out missing/result.json", "no folder missing"),
        ("run ring:4 --out .", "is a folder"),
        ("run ring:4 --out result.xlsx", ".json or .csv"),
        ("run ring:4 --report result.json", ".html"),
        ("run links.csv --out ./links.csv", "would overwrite"),
        ("solve links.csv --out alias.csv", "would overwrite"),
        ("solve ring:4 --fix-file links.csv --out links.csv", "would overwrite"),
        ("run link.csv", "did you mean 'links.csv'"),
        ("run ring:4 --fix 0=1 1=2", "unexpected argument: 1=2"),
        ("run ring:4 --fix 0=1,1=2", "repeat the option"),
        ("run missing.csv", "missing.csv"),
        ("run links.csv --out result.json", "links.csv, line 2"),
        ("report links.csv", "not a JSON result"),
    ],
)
def test_bad_input_is_exit_2_with_the_cause(tmp_path, monkeypatch, line, words):
    monkeypatch.chdir(tmp_path)
    table = tmp_path / "links.csv"
    table.write_text("from,to,value\na,b,nan\n")
    (tmp_path / "alias.csv").symlink_to(table)
    ended = call(*line.split())
    assert (ended.status, ended.out) == (2, "")
    assert ended.err.startswith("error: ") and words in ended.err
    assert sorted(os.listdir()) == ["alias.csv", "links.csv"] and "nan" in table.read_text()


def test_ids_cannot_drive_the_terminal(tmp_path):
    names = ["\x1b[2J", "[bold]x[/bold]", "[/oops]", ":smile:", "a\u202eb"]
    rows = [(names[place - 1], name, 1.0, 0.01) for place, name in enumerate(names)]
    ended = saved(tmp_path, "solve", write_table(tmp_path / "links.csv", rows))
    assert set(ended.result["nodes"]) == set(names)
    for text in (ended.out, ended.err):
        assert all(map(str.isprintable, text.split("\n")))
        assert all(shown in text for shown in ("\\x1b[2J", *names[1:4], "a\\u202eb"))


def test_a_closed_pipe_is_quiet_and_the_result_is_still_saved(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    table = write_table(tmp_path / "links.csv", [("a", "b", 1.0, 0.1)])
    command = [PROGRAM, "solve", table, "--space", "real", "--out", tmp_path / "result.json"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert call("report", tmp_path / "result.json").status == 0
    assert "<svg" in (tmp_path / "result.html").read_text()


def test_solve_takes_noise_that_is_correlated_across_links(tmp_path):
    table = write_table(tmp_path / "links.csv", [("a", "b", 1.0), ("a", "b", 2.0)])
    (tmp_path / "covariance.csv").write_text("1,1.5\n1.5,4\n")
    ended = saved(tmp_path, "solve", table, "--covariance", tmp_path / "covariance.csv")
    # The weights are (4 - 1.5, 1 - 1.5) / 2, and the variance is (4 - 1.5**2) / 2.
    assert ended.offsets["b"] == pytest.approx([0.75])
    assert ended.result["nodes"]["b"]["sigma"] == pytest.approx([0.875**0.5])


def test_plain_progress_thins_out_but_tells_of_a_loss_at_once(capsys):
    show = PlainLines(clock=iter(range(1000)).__next__)
    for number in range(600):
        show(Progress(phase="solving", nodes=9, rounds=number, lost=int(number >= 500)))
    lines = capsys.readouterr().err.splitlines()
    assert 10 < len(lines) < 25
    assert "solving: round 500, 0 of 9 nodes have an answer, 1 lost" in lines


@pytest.mark.parametrize(("command", "number"), [("run", signal.SIGTERM), ("solve", signal.SIGHUP)])
def test_an_interrupt_while_reading_replaces_an_earlier_result(tmp_path, command, number):
    source, out, page = (tmp_path / name for name in ("slow.csv", "out.json", "out.html"))
    os.mkfifo(source)
    out.write_text('{"status": "converged"}')
    line = ["env", "--default-signal", PROGRAM, command, source, "--out", out, "--report", page]
    # Opening the pipe waits until the command is reading it.
    with subprocess.Popen(line) as process, source.open("w"):
        process.send_signal(number)
        assert process.wait(timeout=60) == 130
    result = json.loads(out.read_text())
    assert (result["status"], result["nodes"]) == ("interrupted", {})
    assert "Interrupted before" in page.read_text()


@pytest.mark.parametrize("name", ["result.json", "result.csv", "result.html"])
def test_a_result_given_as_a_source_is_named(tmp_path, name):
    assert call("solve", "ring:3", "--out", tmp_path / name).status == 0
    ended = call("validate", tmp_path / name)
    assert (ended.status, "is a result" in ended.err) == (2, True)


def test_help_is_also_a_word():
    assert call("help", "run").out == call("run", "--help").out


def test_an_ascii_terminal_gets_aligned_columns_and_whole_words(monkeypatch):
    screen = io.TextIOWrapper(io.BytesIO(), "ascii")
    screen.isatty = lambda: True
    monkeypatch.setenv("COLUMNS", "20")
    with contextlib.redirect_stdout(screen):
        print_table(["node", "± sigma"], [["Süd", "± 1"]], right=[1])
        say("within the maximum-likelihood value")
    screen.seek(0)
    assert screen.read().splitlines() == [
        "node    +/- sigma",
        "S\\xfcd      +/- 1",
        "within the",
        "maximum-likelihood",
        "value",
    ]
