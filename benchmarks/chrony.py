"""One hop beside chronyd, on a troubled network and in the simulator; and the bytes on a link.

`python -m benchmarks.chrony [PART ...]`, with the parts `network`, `simulated` and `traffic`. All
but `simulated` need root for namespaces, and `network` needs chrony. No clock is ever set.
"""

import json
import shutil
import socket
import struct
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.clocks import rms
from benchmarks.common import run_parts, table
from tests.support import traffic as others
from tests.support.live_processes import ClockChain, chronyd
from tests.support.namespaces import Lan
from tests.support.tracking import track

WARM_UP, SECONDS = 35, 75
DRIFT = 5e-6
TROUBLES = ("idle", "bursts", "download", "jitter", "loss")
# Mean jitter, seconds between exchanges, and chrony 4.3's RMS error in clknetsim.
SIMULATED = ((10e-6, 1, 1.37e-6), (10e-6, 64, 6.2e-6), (100e-6, 64, 23.6e-6), (1e-3, 64, 70e-6))


def microseconds(seconds):
    return f"{float(f'{seconds * 1e6:.3g}'):,g} µs"


def two_agents(stack, sections):
    lan = stack.enter_context(Lan(shutil.which("ip"), shutil.which("nft")))
    hosts = {name: lan.add_host() for name in "ab"}
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    addresses = {name: host.address for name, host in hosts.items()}
    chain = stack.enter_context(ClockChain(folder, sections, hosts=addresses, epoch_interval=None))
    for name, host in hosts.items():
        chain.start(name, host.command())
    return lan, chain


def feed(path, lead, stop):
    """Make a chronyd serve the drifting time, with no noise."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        while not stop.wait(0.1):
            seconds, micros = divmod(time.time_ns() // 1000, 10**6)
            offset = lead(seconds + micros / 1e6)
            sample = struct.pack("@lldiiii", seconds, micros, offset, 0, 0, 0, 0x534F434B)
            sender.sendto(sample, str(path))


def contest(trouble):
    """Errors of each program by second, and whether syncmesh's sigma and bound covered its own."""
    epoch = int(time.time())

    def lead(now):
        return DRIFT * (now - epoch)

    with ExitStack() as stack:
        drifting = {"emulation": {"drift": DRIFT, "epoch": epoch}}
        lan, chain = two_agents(stack, {"a": drifting, "b": {}})
        server, client = lan.hosts
        serving = "port 123", "allow 10.77.0.0/24", "refclock SOCK {folder}/in.sock poll -1"
        source = stack.enter_context(chronyd(shutil.which, *serving, prefix=server.command()))
        stop = threading.Event()
        feeder = threading.Thread(target=feed, args=(source.folder / "in.sock", lead, stop))
        feeder.start()
        stack.callback(feeder.join)
        stack.callback(stop.set)
        # 32 packets a second each way, as syncmesh sends. chronyd keeps 64 samples, which is 2 s
        # of them; taking the median of every 15 stretches that to 30 s.
        asking = f"server {server.address} minpoll -5 maxpoll -5 xleave"
        rivals = [
            stack.enter_context(chronyd(shutil.which, line, prefix=client.command()))
            for line in (asking, f"{asking} filter 15")
        ]
        lan.throttle(client)
        lan.throttle(server)
        time.sleep(WARM_UP)
        if trouble == "loss":
            lan.drop(client, 0.3)
            lan.drop(server, 0.3)
        elif trouble == "jitter":
            others.load(server, client, "chatter", SECONDS)
            others.load(client, server, "chatter", SECONDS)
        elif trouble != "idle":
            others.load(server, client, trouble, SECONDS)
        samples, end = [], time.monotonic() + SECONDS
        while time.monotonic() < end:
            reading = chain.reading("b")
            error = abs(reading["offset"][0] + lead(reading["system_ns"] / 1e9))
            theirs = [(one.system_clock_behind() or np.nan) - lead(time.time()) for one in rivals]
            covered = error <= 1.96 * reading["sigma"][0], error <= reading["bound"]
            samples.append((error, *theirs, *covered))
            time.sleep(1)
    return np.abs(samples).T


def network():
    rows = []
    # Each has a network of its own, and none needs more than a few percent of a core.
    with ThreadPoolExecutor(len(TROUBLES)) as pool:
        contests = list(pool.map(contest, TROUBLES))
    for trouble, (ours, plain, filtered, covered, bounded) in zip(TROUBLES, contests, strict=True):
        sizes = [rms(errors[np.isfinite(errors)]) for errors in (ours, plain, filtered)]
        winner = "syncmesh" if sizes[0] < min(sizes[1:]) else "chronyd"
        shares = f"{covered.mean():.0%}", f"{bounded.mean():.0%}"
        rows.append((trouble, *map(microseconds, (*sizes, ours.max())), *shares, winner))
    programs = "syncmesh", "chronyd", "chronyd, `filter 15`"
    checks = "syncmesh's worst", "within 1.96 sigma", "within the bound"
    table(f"RMS error over {SECONDS} s", ("Trouble", *programs, *checks, "Winner"), rows)


def simulated():
    rows = []
    for jitter, seconds, theirs in SIMULATED:
        # A probe is four packets each way, or one at long intervals.
        interval, duration = (4, 4_000) if seconds == 1 else (seconds, 60_000)
        walking = {"source": {"emulated": {"drift": 2e-5, "walk": 1e-9}}}
        topology = {
            "links": [{"from": "a", "to": "b", "delay": "100us", "queueing": f"{jitter}s"}],
            "nodes": {"a": {"source": {"clock": "system"}}, "b": walking},
            "space": "clock",
        }
        with tempfile.TemporaryDirectory() as folder:
            reads = track(Path(folder), topology, duration, probe_interval=interval)
        ours = rms([read.error for read in reads.of("b", start=duration / 5)])
        winner = "syncmesh" if ours < theirs else "chrony"
        rows.append(
            (microseconds(jitter), f"{seconds} s", *map(microseconds, (ours, theirs)), winner)
        )
    header = "Mean jitter", "A packet each way every", "syncmesh", "chrony in clknetsim", "Winner"
    table("One simulated hop: RMS error", header, rows)


def traffic():
    cases = {"interval": 0.125}, {"interval": 1}, {"interval": 10}, {"accuracy": 1e-4}
    with ExitStack() as stack:
        began, nets = time.monotonic(), []
        for section in cases:
            lan, chain = two_agents(stack, {"a": section, "b": section})
            started = time.monotonic()
            chain.reading("b", lambda reading: reading["anchored"])
            nets.append((lan.hosts[0], time.monotonic() - started))
        time.sleep(began + 120 - time.monotonic())
        before = [host.bytes_passed() for host, _ in nets]
        time.sleep(120)
        rows = [
            (
                f"`{json.dumps(section)}`",
                f"{(host.bytes_passed() - earlier) / 120:,.0f}",
                f"{first:.1f} s",
            )
            for section, (host, first), earlier in zip(cases, nets, before, strict=True)
        ]
    header = "`sensing`", "Bytes a second", "First answer, start-up included"
    table("One link, both directions, with all headers", header, rows)


if __name__ == "__main__":
    run_parts((network, simulated, traffic), sys.argv[1:])
