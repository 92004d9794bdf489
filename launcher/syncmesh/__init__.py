"""Align the clocks, positions or phases of a sensor network with no central solver.

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from syncmesh.errors import InputError, LaunchError, SyncmeshError

if TYPE_CHECKING:
    from syncmesh.api import load, run, run_async, solve
    from syncmesh.results.result import Result

__all__ = [
    "InputError",
    "LaunchError",
    "Result",
    "SyncmeshError",
    "load",
    "run",
    "run_async",
    "solve",
]

if not TYPE_CHECKING:
    # Loaded on first use, so that `syncmesh --help` does not wait for NumPy.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'syncmesh' has no attribute {name!r}")
        home = "results.result" if name == "Result" else "api"
        return getattr(import_module(f"syncmesh.{home}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
