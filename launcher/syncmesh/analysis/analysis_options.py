"""What to compute centrally. The command line and the Python API share these keywords."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from syncmesh.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from syncmesh.network.model import Network

    Covariance = str | Path | ArrayLike
    Instant = str | float | date
    Levels = str | float | Iterable[float]
    Names = str | Iterable[str]
else:
    # Cyclopts reads these annotations, and a command line has only text.
    Covariance = Path
    Instant = Levels = Names = str

COVARIANCE_NEEDS_SOLVE = (
    "agents know only their own links, so they cannot use noise that is correlated across links: "
    "give --covariance to `syncmesh solve`"
)

Objective = Literal["det", "variance"]


@dataclass(frozen=True, kw_only=True)
class ResultOptions:
    sigmas: Annotated[bool | None, Parameter(negative="--no-sigmas")] = None
    """Compute each node's sigma, and test each link in full. Default: up to 20,000 nodes."""
    rescale: bool = False
    """Multiply all stated sigmas by the factor that the fit shows."""
    at: Instant | None = None
    """The time of clock offsets: a number in the source's unit, or an ISO date. Default: 0."""

    def instant(self, network: "Network") -> float | None:
        """The time that `at` names. Ask before a long run, since a bad one is an `InputError`."""
        from syncmesh.inputs.times import read_times

        if self.at is None:
            return None
        if not network.space.timed:
            raise InputError(f"--at is for clocks, and the space is {network.space.name}")
        text = self.at.isoformat() if isinstance(self.at, date) else str(self.at)
        since, origin = read_times([text], lambda row: "--at")
        return origin + float(since[0])


@dataclass(frozen=True, kw_only=True)
class CheckOptions(ResultOptions):
    verify: bool = False
    """Compare the offsets with the central solution. A broken promise is exit status 1."""


@dataclass(frozen=True, kw_only=True)
class CovarianceOption:
    covariance: Covariance | None = None
    """The full noise covariance, across links, with rows in the source's order."""


@dataclass(frozen=True, kw_only=True)
class SolveOptions(CovarianceOption, ResultOptions):
    method: Literal["auto", "eigen-q", "eigen-a"] = "auto"
    """auto is maximum likelihood. The others are the paper's global estimators of phases."""
    robust: bool = False
    """Down-weight measurements that the others contradict."""


@dataclass(frozen=True, kw_only=True)
class AnalyzeOptions(CovarianceOption):
    matrices: bool = False
    """Add the Fisher matrices, in node and in spanning-tree coordinates."""
    tol: float = 1e-3
    """The tolerance that the expected rounds are for."""


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    add: int = 1
    """How many links to add."""
    objective: Objective = "det"
    """Raise the determinant of the Fisher information most, or lower the mean variance most."""
    range: float | None = None
    """The radio range: the longest new link, in the unit of the nodes' positions."""
    link_sigma: float | None = None
    """The standard deviation of a new link. Default: that of the median link."""
    link_kappa: float | None = None
    """The concentration of a new phase link. Default: that of the median link."""


@dataclass(frozen=True, kw_only=True)
class SweepOptions:
    kappas: Levels | None = None
    """Concentrations of phase noise, with commas. Default for phases: 1,2,5,10,20,50."""
    sigmas: Levels | None = None
    """Standard deviations of Gaussian noise, with commas. Default otherwise: 0.01,0.1,1."""
    estimators: Names | None = None
    """With commas. Central: ml, global-q, global-a. Local: auto, jacobi, local-q, hybrid, or
    your own method as FILE.py:CLASS.
    Default: global-q,global-a,local-q,hybrid for phases, else ml,auto."""
    trials: int | None = None
    """Trials at each noise level. Default: 100 for a tiny network, down to 10 from 60 links."""


def check_positive(option: str, *values: float | None) -> None:
    """The range leaves room for a square and its inverse."""
    for value in values:
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"{option} must be a number above 0, not {value:g}")
        if value is not None and not 1e-100 <= value <= 1e100:
            raise InputError(f"{option} must lie between 1e-100 and 1e100, not {value:g}")
