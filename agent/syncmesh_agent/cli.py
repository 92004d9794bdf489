"""The `syncmesh-agent` command."""

import argparse
import io
import math
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from syncmesh_agent import __version__
from syncmesh_agent.exits import run_to_status
from syncmesh_agent.libraries import import_needed

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_EXIT_STATUSES = """Exit status: 0 converged; 1 not converged, or failed; 2 bad input;
3 converged, but nodes were lost; 130 interrupted."""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.tol and not options.wait:
        parser.error("--tol goes with --wait")
    if not (options.config or options.version or options.supervise or options.check):
        parser.error("give --config FILE")
    if options.version:
        print("syncmesh-agent", __version__)
        return 0
    # A node's matrices are tiny, and a pool of threads per agent would only cost memory.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    job = _supervise if options.supervise else _check if options.check else _stand_alone
    return run_to_status(partial(job, options), options.config or "")


def _supervise(options: argparse.Namespace) -> int:
    from syncmesh_agent.supervision.supervisor import Supervisor

    Supervisor().run()
    return 0


def _check(options: argparse.Namespace) -> int:
    if options.config is None:
        import_needed()
        return 0
    from syncmesh_agent.config.json_text import read_document
    from syncmesh_agent.config.node_file import load_config

    document = read_document(options.config)
    load_config(options.config, document, insecure=options.insecure)
    import_needed(document)
    return 0


def _stand_alone(options: argparse.Namespace) -> int:
    from syncmesh_agent.config.json_text import read_document

    if not (options.wait or options.health):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    document = read_document(options.config)
    # A plug-in may use asyncio's TLS. A broker that a reload adds brings its own.
    if not (document.get("mqtt") or "plugin" in str(document.get("sensing"))):
        _import_without_openssl()

    import asyncio

    from syncmesh_agent.config.node_file import load_config
    from syncmesh_agent.standalone import check_health, run_agent
    from syncmesh_agent.transport.direct_loop import run_directly

    load = partial(load_config, options.config, insecure=options.insecure)
    config = load(document)
    if options.wait:
        from syncmesh_agent.gate import wait_for_time

        return asyncio.run(wait_for_time(config, options.tol, options.timeout))
    if options.health:
        return asyncio.run(check_health(config))
    return run_directly(
        run_agent(config, load, stay=options.stay, as_json=options.json, timeout_s=options.timeout)
    )


def _import_without_openssl() -> None:
    """asyncio and hashlib load OpenSSL if they can: a sixth of the memory of a node with no TLS."""
    own_hashes = ("_md5", "_sha1", "_sha3", "_sha2" if sys.version_info >= (3, 12) else "_sha256")
    hidden = {"ssl", "_hashlib"} - sys.modules.keys() if all(map(find_spec, own_hashes)) else set()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    import_module("asyncio")
    import_module("hashlib")
    import_module("hmac")
    for name in hidden:
        del sys.modules[name]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="syncmesh-agent",
        description="Run one node of a syncmesh network, and print its id and offset.",
        epilog=_EXIT_STATUSES,
        allow_abbrev=False,
    )
    job = parser.add_mutually_exclusive_group().add_argument
    job("--config", type=Path, metavar="FILE", help="this node's configuration, in JSON")
    job("--version", action="store_true", help="print the version")
    job("--supervise", action="store_true", help=argparse.SUPPRESS)
    flags = {
        "--stay": "keep running after an answer, and solve again when the network changes",
        "--json": "print the node's whole report, as one line of JSON",
        "--insecure": "allow listening beyond loopback without keys",
        "--check": "start nothing: exit 0 if FILE is valid and this host has all that it needs",
        "--health": "start nothing: exit 0 if the agent running from FILE answers, else 1",
        "--wait": "start nothing: block until the agent running from FILE is anchored",
    }
    for flag, meaning in flags.items():
        parser.add_argument(flag, action="store_true", help=meaning)
    parser.add_argument("--timeout", type=_positive, metavar="S", help="end after S seconds")
    parser.add_argument(
        "--tol",
        type=partial(_positive, noun="a number"),
        metavar="X",
        help="with --wait: and until its sigma is under X",
    )
    return parser


def _positive(text: str, noun: str = "seconds") -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"expected {noun} above 0, got {text!r}")
    return number
