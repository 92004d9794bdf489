"""Real agents to do harm to, and the answer that the survivors owe us."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import networkx as nx
import numpy as np

from tests.support.command import PROGRAM, Ended, call, incidence, noisy_rows

AGENT = str(Path(sys.executable).with_name("syncmesh-agent"))
TOLERANCE = 1e-6

# A triangular prism: any one node or link can go, and cycles remain whose answer it changes.
# n0 n1 n2 are one triangle, n3 n4 n5 the other.
ROWS = noisy_rows(nx.circular_ladder_graph(3))
NODES = [f"n{number}" for number in range(6)]
LINKS = {pair for tail, head, *_ in ROWS for pair in ((tail, head), (head, tail))}


def wait_for(condition, explain=lambda: "", seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.01)


def exact(pinned, lost=(), cut=()):
    """Dense least squares without the `lost` nodes and `cut` links: offsets and sigmas by node."""
    rows = [row for row in ROWS if not {*row[:2]} & {*lost} and {*row[:2]} not in map(set, cut)]
    names, matrix = incidence(rows)
    values, sigmas = np.array([row[2:] for row in rows]).T
    free = np.array([name not in pinned for name in names])
    offsets = np.array([pinned.get(name, 0.0) for name in names], dtype=float)
    design, spreads = matrix[:, free] / sigmas[:, None], np.zeros(len(names))
    offsets[free] = np.linalg.lstsq(design, (values - matrix @ offsets) / sigmas, rcond=None)[0]
    spreads[free] = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    return dict(zip(names, zip(offsets, spreads, strict=True), strict=True))


def within_bound(offset, bound, answer):
    value, sigma = answer
    return bound <= TOLERANCE and abs(offset[0] - value) <= bound * sigma + 1e-12


def write_topology(folder, *, faults=None, **sections):
    """`faults` adds settings to links, by (from, to). JSON is YAML too."""
    links = [
        {"from": tail, "to": head, "value": value, "sigma": sigma}
        | (faults or {}).get((tail, head), {})
        for tail, head, value, sigma in ROWS
    ]
    path = folder / "prism.yaml"
    path.write_text(json.dumps({"links": links, **sections}))
    return path


def run_command(folder, transport, *options):
    words = [PROGRAM, "run", folder / "prism.yaml", "--transport", transport, "--tol", TOLERANCE]
    words += ["--run-dir", folder / "run", "--out", folder / "result.json", "--timeout", 100]
    return list(map(str, [*words, *options]))


class Launch(ExitStack):
    """`syncmesh run` on the topology in `folder`. Entering waits until its agents are up."""

    def __init__(self, folder, transport, *options):
        super().__init__()
        self._folder = folder
        self._command = run_command(folder, transport, *options)

    def __enter__(self):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        listing = self._folder / "run" / "nodes.json"
        with ExitStack() as stack:
            self.process = stack.enter_context(subprocess.Popen(self._command, text=True, **pipes))
            stack.callback(self.process.kill)
            wait_for(lambda: listing.exists() or self.process.poll() is not None)
            assert listing.exists(), self.process.stderr.read()
            self.push(stack.pop_all())
        self.pids = {node: at["pid"] for node, at in json.loads(listing.read_text()).items()}
        return self

    def log(self, node):
        path = self._folder / "run" / "logs" / f"{node}.log"
        return path.read_text() if path.exists() else ""

    def finish(self, status, answers):
        """The run ends with `status`, and exactly the nodes in `answers` have theirs."""
        out, err = self.process.communicate(timeout=150)
        assert self.process.returncode == status, out + err
        ended = Ended(status, out, err, json.loads((self._folder / "result.json").read_text()))
        assert ended.offsets.keys() == answers.keys()
        for node, answer in answers.items():
            assert within_bound(ended.offsets[node], ended.result["error_bound"], answer), node
        return ended


class ByHand(ExitStack):
    """`syncmesh-agent` processes with no launcher. `reach(node)` gives its transport settings."""

    def __init__(self, folder, reach, host_of=None):
        super().__init__()
        self._folder = folder
        self._reach = reach
        self._host_of = host_of
        self.processes = {}

    def start(self, node, *, alias=None, prefix=(), **changes):
        name = alias or node
        rows = [row for row in ROWS if node in row[:2]]
        config = {
            "format": 1,
            "id": node,
            "stay": True,
            "settings": {"tol": TOLERANCE},
            "timing": {"patience": 1},
            "measurements": [
                dict(zip(("from", "to", "value", "sigma"), row, strict=True)) for row in rows
            ],
        }
        path = self._folder / f"{name}.json"
        path.write_text(json.dumps(config | self._reach(node) | changes))
        with path.with_suffix(".out").open("w") as out, path.with_suffix(".log").open("w") as log:
            command = [*prefix, AGENT, "--config", str(path), "--json"]
            if self._host_of:
                command = self._host_of[node].command(*command)
            process = subprocess.Popen(command, stdout=out, stderr=log)
        self.processes[name] = self.enter_context(process)
        self.callback(process.kill)
        return process

    def log(self, name):
        return (self._folder / f"{name}.log").read_text()

    def reports(self, name):
        lines = (self._folder / f"{name}.out").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines]

    def agree_on(self, answers):
        """Wait until the latest report of each node in `answers` is converged, and right."""

        def is_right(node):
            return any(
                report["state"] == "converged"
                and within_bound(report["offset"], report["error_bound"], answers[node])
                for report in self.reports(node)[-1:]
            )

        wait_for(
            lambda: all(map(is_right, answers)),
            lambda: "\n".join(
                f"{node} owes {answers[node]}: {self.reports(node)[-1:]}\n{self.log(node)}"
                for node in answers
            ),
        )


def neighbours(node):
    return sorted(peer for one, peer in LINKS if one == node)


def make_secrets(folder, transport):
    """`syncmesh keygen` for the prism, into `folder`/secrets. Returns its listing by node."""
    ended = call(
        "keygen", write_topology(folder), "--transport", transport, "--out", folder / "secrets"
    )
    assert ended.status == 0, ended.err
    return json.loads((folder / "secrets" / "nodes.json").read_text())["nodes"]


def over_zeromq(folder, endpoints):
    keys = make_secrets(folder, "zmq")
    return lambda node: {
        "listen": endpoints[node],
        "key_file": f"secrets/{keys[node]['key_file']}",
        "neighbours": {
            peer: {"endpoint": endpoints[peer], "public_key": keys[peer]["public_key"]}
            for peer in neighbours(node)
        },
    }


def over_udp(folder, endpoints):
    keys = make_secrets(folder, "udp")
    return lambda node: {
        "listen": f"udp://{endpoints[node]}",
        "neighbours": {
            peer: {"endpoint": endpoints[peer], "link_key_file": f"secrets/{file}"}
            for peer, file in keys[node]["link_key_files"].items()
        },
    }


DIRECT = {"zmq": over_zeromq, "udp": over_udp}


def over_mqtt(folder, host, port):
    """Also writes `folder`/mosquitto.conf, with an account and an ACL for each node."""
    accounts = make_secrets(folder, "mqtt")
    (folder / "mosquitto.conf").write_text(
        f"user root\nlistener {port} {host}\nset_tcp_nodelay true\n"
        f"password_file {folder}/secrets/mosquitto.passwd\n"
        f"acl_file {folder}/secrets/mosquitto.acl\n"
    )
    return lambda node: {
        "mqtt": {
            "url": f"mqtt://{host}:{port}",
            "username": accounts[node]["username"],
            "password_file": f"secrets/{accounts[node]['password_file']}",
        },
        "neighbours": {peer: {} for peer in neighbours(node)},
    }
