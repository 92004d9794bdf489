"""What this operating system lets the launcher do."""

import os
import signal

from syncmesh.errors import InputError


def require_posix(what: str) -> None:
    """Agents are forked, signalled and locked out of each other's folders, as only POSIX allows."""
    if not hasattr(os, "fork"):
        raise InputError(
            f"{what} needs Linux or macOS; on Windows, use WSL. What works here is `solve`, "
            "`run --backend sim`, `report`, `validate`, `generate`, `analyze`, `design` and `sweep`"
        )


def ending_signals() -> list[signal.Signals]:
    """Those beside Ctrl-C that ask for an end, except any that is ignored, as under nohup."""
    names = ("SIGTERM", "SIGHUP", "SIGBREAK")
    present = (getattr(signal, name) for name in names if hasattr(signal, name))
    return [number for number in present if signal.getsignal(number) != signal.SIG_IGN]
