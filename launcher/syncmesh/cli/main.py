"""The entry point: finds the command, and turns every way of ending into an exit status."""

import io
import os
import shlex
import signal
import sys
from collections.abc import Sequence
from typing import Literal

from cyclopts import App, CycloptsError, Group, Parameter, UnusedCliTokensError

from syncmesh.errors import InputError, SyncmeshError
from syncmesh.platforms import ending_signals, require_posix
from syncmesh.results.terminal import fail

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
CLOSED_PIPE = 141  # As a shell reports SIGPIPE.

_OPERATING = "Operate a network"
# The summaries are here so that the list of commands imports none of them.
_COMMANDS = {
    "Find offsets": {
        "run": "Start one agent per node, show progress, print and save the offsets.",
        "solve": "Compute the maximum-likelihood offsets centrally.",
        "report": "Draw a saved result as one offline HTML page.",
    },
    "Study a network": {
        "validate": "Check a source and say what it holds.",
        "generate": "Write a topology file.",
        "examples": "Copy the example networks.",
        "analyze": "Fisher information, spanning trees and weak links.",
        "design": "Find the best links to add.",
        "sweep": "Monte Carlo error against noise, beside the bound.",
    },
    _OPERATING: {
        "deploy": "Write per-node configuration and service files.",
        "keygen": "Make keys.",
        "status": "Look at a running network.",
        "wait": "Block until a running network has converged.",
        "collect": "Fetch the result of a running network.",
        "link": "Cut or restore a link of a running network.",
        "down": "Stop a running network.",
    },
}

_HELP = """Align the clocks, positions or phases of a sensor network with no central solver.

Try `syncmesh run ring:8`, or `syncmesh COMMAND --help`.

Exit status: 0 converged; 1 not converged, or failed; 2 bad input; 3 converged, but nodes were
lost; 130 interrupted.
"""


def main(arguments: Sequence[str] | None = None) -> int:
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    # Our dense blocks are small, and on a busy machine BLAS threads spin for minutes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # An id that the locale cannot spell must not cost the user the result.
            stream.reconfigure(errors="backslashreplace")
    before = {
        number: signal.signal(number, signal.default_int_handler) for number in ending_signals()
    }
    try:
        status = _dispatch(tokens)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("SYNCMESH_DEBUG"):
            raise
        fail(_explain(error, tokens))
        return BAD_INPUT if isinstance(error, CycloptsError | InputError) else FAILED
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    return status


def _dispatch(tokens: list[str]) -> int:
    if tokens[:1] == ["help"]:
        tokens = [*tokens[1:2], "--help"]
    called = tokens[0] if tokens else None
    if called in _COMMANDS[_OPERATING] and not {"--help", "-h"} & set(tokens):
        require_posix(f"`syncmesh {called}`")
    app = _build_app(called)
    return int(app(tokens, print_error=False, exit_on_error=False) or 0)


def _build_app(called: str | None) -> App:
    app = App(
        name="syncmesh",
        help=_HELP,
        version=_version,
        default_parameter=Parameter(negative_iterable=(), negative_none=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for place, (title, summaries) in enumerate(_COMMANDS.items()):
        group = Group(title, sort_key=place)
        for rank, (name, summary) in enumerate(summaries.items()):
            app.command(
                f"syncmesh.cli.{name}:{name}",
                name=name,
                group=group,
                sort_key=rank,
                help=None if name == called else summary,
            )

    other = Group("Other", sort_key=len(_COMMANDS))
    app["--help"].group = app["--version"].group = other

    @app.command(group=other)
    def completion(shell: Literal["bash", "zsh", "fish"], /) -> None:
        """Print a shell completion script.

        For bash, add `eval "$(syncmesh completion bash)"` to `~/.bashrc`.

        Parameters
        ----------
        shell
            The shell that will read the script.
        """
        script = app.generate_completion(shell=shell)
        if shell == "bash":
            # Bash's own completion of paths covers SOURCE too, and knows folders and spaces.
            script = script.replace('$(compgen -f -- "${cur}")', "")
            script = script.replace("\ncomplete -F", "\ncomplete -o default -F")
        print(script)

    return app


def _version() -> str:
    from syncmesh_agent import __version__

    return f"syncmesh {__version__}"


def _explain(error: Exception, tokens: Sequence[str]) -> str:
    if isinstance(error, CycloptsError):
        known = [name for name in tokens[:1] if any(name in group for group in _COMMANDS.values())]
        return f"{_usage_error(error)}\nSee `{' '.join(['syncmesh', *known])} --help`."
    if isinstance(error, SyncmeshError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    return (
        f"{type(error).__name__}: {error}\n"
        "This is a bug in syncmesh. Set SYNCMESH_DEBUG=1 to see the traceback."
    )


def _usage_error(error: CycloptsError) -> str:
    if isinstance(error, UnusedCliTokensError):
        return (
            f"unexpected argument: {shlex.join(error.unused_tokens or ())}. An option takes one "
            "value, and a name with spaces needs quotes."
        )
    return str(error).strip()
