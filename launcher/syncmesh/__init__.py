"""Align the clocks, positions or phases of a sensor network with no central solver.

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from syncmesh.errors import InputError, LaunchError, SyncmeshError

if TYPE_CHECKING:
    from syncmesh.analysis.design import Design
    from syncmesh.analysis.overview import Analysis
    from syncmesh.analysis.sweep import Sweep
    from syncmesh.api import analyze, design, load, run, run_async, solve, sweep
    from syncmesh.backends.plan import Progress
    from syncmesh.results.result import Result

__all__ = [
    "Analysis",
    "Design",
    "InputError",
    "LaunchError",
    "Progress",
    "Result",
    "Sweep",
    "SyncmeshError",
    "analyze",
    "design",
    "load",
    "run",
    "run_async",
    "solve",
    "sweep",
]

_HOMES = {
    "Analysis": "analysis.overview",
    "Design": "analysis.design",
    "Progress": "backends.plan",
    "Result": "results.result",
    "Sweep": "analysis.sweep",
}

if not TYPE_CHECKING:
    # Loaded on first use, so that `syncmesh --help` does not wait for NumPy.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'syncmesh' has no attribute {name!r}")
        return getattr(import_module(f"syncmesh.{_HOMES.get(name, 'api')}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
