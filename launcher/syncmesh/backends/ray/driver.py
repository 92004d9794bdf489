"""The only module that imports Ray, run as `driver ADDRESS MOST_SEATS SCRATCH_FOLDER`.

It writes JSON Lines: `{seats: [[address, cpus], ..]}` or `{failed}`, and then `{seat, data}` and
`{seat, ended}` for each supervisor's output. It reads `{seat, data}` for their input, and ends
them, and any cluster of its own, when that input ends.
"""

import asyncio
import json
import logging
import os
import secrets
import shutil
import site
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TextIO

# Agents mostly wait, so a seat asks for little and fits beside other work.
_SEAT_CPUS = 0.01
_PLACEMENT_PATIENCE = 30.0
_EXIT_PATIENCE = 2.5
_CHUNK = 1 << 16
_LEAST_OBJECT_STORE_BYTES = 80 << 20


class _Supervised:
    """The actor. As part of `__main__` it travels by value, so nodes need only the agent."""

    async def start(self) -> str:
        import ray

        pipe = asyncio.subprocess.PIPE
        command = sys.executable, "-P", "-m", "syncmesh_agent", "--supervise"
        self._process: Any = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, stderr=pipe
        )
        assert self._process.stderr
        self._errors = asyncio.create_task(self._process.stderr.read())
        return str(ray.get_runtime_context().get_node_id())

    async def write(self, data: bytes) -> None:
        self._process.stdin.write(data)

    async def read(self) -> bytes:
        return bytes(await self._process.stdout.read(_CHUNK))

    async def close(self) -> str:
        self._process.stdin.close()
        status = await self._process.wait()
        said: str = (await self._errors).decode(errors="replace").strip().rpartition("\n")[2]
        if "No module named" in said:
            return f"{said}: install the node package in Ray's environment there"
        return said or f"its supervisor ended with status {status}"


def _connect(address: str, folder: str, stack: ExitStack) -> None:
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    # Despite its name: on any system, take loopback as this machine's address, and do not find one
    # by the route to a public server. A driver that joins a cluster is told its node's address.
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    os.environ["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "0"
    os.environ.pop("RAY_ADDRESS", None)
    options = _private_cluster(folder) if address == "local" else {}
    import ray

    stack.callback(ray.shutdown)
    ray.init(address, log_to_driver=False, logging_level=logging.ERROR, **options)


def _private_cluster(folder: str) -> dict[str, Any]:
    # Even with usage reports and the dashboard off, a head node asks three clouds' metadata
    # services where it is, unless this file is in its home folder.
    Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.setdefault("PYTHONUSERBASE", site.getuserbase())
    os.environ["HOME"] = folder
    # Or any user of this machine could run code as this one.
    os.environ |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    return {
        "include_dashboard": False,
        "num_cpus": 1,
        "num_gpus": 0,
        "resources": {"TPU": 0},  # A TPU would be looked up in the cloud's metadata too.
        "object_store_memory": _LEAST_OBJECT_STORE_BYTES,
        "_temp_dir": folder,
    }


def _take_seats(most: int) -> tuple[list[Any], list[tuple[str, float]]]:
    """An actor on each Ray node that has a processor, and that node's address and processors."""
    import ray
    from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

    count = min(most, len(_working_nodes()))
    if not count:
        raise RuntimeError("no node of the cluster offers a CPU: start one with --num-cpus")
    group = ray.util.placement_group([{"CPU": _SEAT_CPUS}] * count, strategy="STRICT_SPREAD")
    if not group.wait(_PLACEMENT_PATIENCE):
        raise RuntimeError(
            f"it found no room on {count} nodes in {_PLACEMENT_PATIENCE:g} s: "
            "see in `ray status` what holds their CPUs"
        )
    kind: Any = ray.remote(_Supervised)
    actors = [
        kind.options(
            num_cpus=_SEAT_CPUS, scheduling_strategy=PlacementGroupSchedulingStrategy(group, number)
        ).remote()
        for number in range(count)
    ]
    placed = ray.get([actor.start.remote() for actor in actors])
    nodes = _working_nodes()
    return actors, [nodes[node] for node in placed]


def _working_nodes() -> dict[str, tuple[str, float]]:
    import ray

    nodes: Any = ray.nodes
    return {
        node["NodeID"]: (node["NodeManagerAddress"], cpus)
        for node in nodes()
        if node["Alive"] and (cpus := node["Resources"].get("CPU"))
    }


class _Switchboard:
    def __init__(self, actors: list[Any], output: TextIO) -> None:
        self._actors = actors
        self._output = output
        self._unsent = [bytearray() for _ in actors]
        self._waiting = [asyncio.Event() for _ in actors]
        self._finished = asyncio.Event()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._listen, args=[loop], daemon=True).start()
        seats = range(len(self._actors))
        jobs = [loop.create_task(job(seat)) for seat in seats for job in (self._pull, self._push)]
        await self._finished.wait()
        # Ray would kill them anyway, but agents get no time from it to close their devices.
        closing = [asyncio.ensure_future(actor.close.remote()) for actor in self._actors]
        await asyncio.wait(closing, timeout=_EXIT_PATIENCE)
        for job in (*jobs, *closing):
            job.cancel()

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(ValueError):  # A launcher that was killed may have left half a line.
            for order in map(json.loads, sys.stdin):
                loop.call_soon_threadsafe(self._queue, order["seat"], order["data"])
        loop.call_soon_threadsafe(self._finished.set)

    def _queue(self, seat: int, data: str) -> None:
        self._unsent[seat] += data.encode("latin-1")
        self._waiting[seat].set()

    async def _push(self, seat: int) -> None:
        """One call at a time, since Ray keeps no order among the calls to an async actor."""
        from ray.exceptions import RayError

        with suppress(RayError):  # `_pull` reports it.
            while await self._waiting[seat].wait():
                self._waiting[seat].clear()
                data, self._unsent[seat] = bytes(self._unsent[seat]), bytearray()
                await self._actors[seat].write.remote(data)

    async def _pull(self, seat: int) -> None:
        from ray.exceptions import RayError

        actor = self._actors[seat]
        try:
            while data := await actor.read.remote():
                _tell(self._output, seat=seat, data=data.decode("latin-1"))
            why = await actor.close.remote()
        except RayError:
            why = "its Ray node or worker died"
        _tell(self._output, seat=seat, ended=why)


def _tell(output: TextIO, **message: object) -> None:
    with suppress(BrokenPipeError):
        print(json.dumps(message), file=output, flush=True)


def main(address: str, most: str, folder: str) -> None:
    # What Ray and its processes print must not pass for a message.
    with open(os.dup(1), "w") as output, ExitStack() as stack:
        os.dup2(2, 1)
        # The launcher removes it too, but either of us may be killed.
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        try:
            _connect(address, folder, stack)
            actors, seats = _take_seats(int(most))
        except Exception as error:
            _tell(output, failed=_explain(error))
            return
        _tell(output, seats=seats)
        asyncio.run(_Switchboard(actors, output).run())


def _explain(error: Exception) -> str:
    if "No node info found" in str(error.__cause__):
        return "this machine is not in the cluster: join it with `ray start --address HOST:PORT`"
    return str(error.__cause__ or error).strip()


if __name__ == "__main__":
    main(*sys.argv[1:])
