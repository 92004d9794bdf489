"""From the options that choose a method to the agents' settings."""

import inspect
import math
from collections.abc import Mapping, Sequence

from syncmesh.errors import InputError
from syncmesh.options import MethodOptions
from syncmesh_agent.methods import BUILT_IN, Method
from syncmesh_agent.methods.loading import (
    check_method,
    method_of,
    name_for_this_process,
    with_source,
)
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.space import Space

_MOST_ROUNDS = 2**31


def settings_of(options: MethodOptions) -> Settings:
    for flag, value in (("--tol", options.tol), ("--timeout", options.timeout)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{flag} must be a positive number, not {value:g}")
    if not 1 <= options.max_rounds <= _MOST_ROUNDS:
        raise InputError(f"--max-rounds must be 1 to {_MOST_ROUNDS:,}, not {options.max_rounds}")
    if options.beta is not None and not 0 <= options.beta < math.inf:
        raise InputError(f"--beta must be zero or a positive number, not {options.beta:g}")
    settings = Settings(
        method=options.method,
        method_options=_numbers_by_name(options.method_option or ()),
        stop=options.stop or "certified",
        schedule=options.schedule,
        tol=options.tol,
        damping=options.damping,
        beta=options.beta,
        robust=options.robust,
        max_rounds=options.max_rounds,
    )
    try:
        settings = with_source(settings)
        method = method_of(settings)
    except ValueError as error:
        raise InputError(f"--method: {error}") from None
    flags = {
        "robust": "--robust",
        "schedule": "--schedule async",
        "damping": "--no-damping",
        "beta": "--beta",
    }
    for name, flag in flags.items():
        if getattr(settings, name) != getattr(Settings(), name) and name not in method.accepts:
            takers = " or ".join(key for key, one in BUILT_IN.items() if name in one.accepts)
            raise InputError(f"{flag} goes with --method {takers}, not {settings.method}")
    return method.adjust(settings)


def check_fit(settings: Settings, space: Space) -> None:
    if needed := method_of(settings).needs(space):
        raise InputError(
            f"--method {settings.method} is for {needed} only, and the space is {space.name}: "
            "give another --space, or use --method auto or jacobi"
        )
    try:
        check_method(settings, space)
    except ValueError as error:
        raise InputError(f"--method-option: {error}") from None


def method_name(method: object, *, simulated: bool) -> object:
    """What `--method` would say for a class. Anything else is left for the usual checks."""
    if not (isinstance(method, type) and issubclass(method, Method)):
        return method
    if simulated:
        return name_for_this_process(method)
    # Agents run the whole file, and a script would start the network again.
    if method.__module__ == "__main__" or "<" in method.__qualname__:
        raise InputError(
            f"agents in other processes cannot import {method.__name__}: move it to the top level "
            "of a file of its own, or give backend='sim'"
        )
    return f"{inspect.getfile(method)}:{method.__name__}"


def _numbers_by_name(given: str | Sequence[str] | Mapping[str, float]) -> dict[str, float]:
    if isinstance(given, Mapping):
        given = [f"{name}={value!s}" for name, value in given.items()]
    numbers = {}
    for entry in [given] if isinstance(given, str) else given:
        name, _, text = (part.strip() for part in str(entry).partition("="))
        try:
            numbers[name] = float({"true": "1", "false": "0"}.get(text.lower(), text))
        except ValueError:
            numbers[name] = math.nan
        if not math.isfinite(numbers[name]):
            raise InputError(f"--method-option takes NAME=NUMBER, not {entry!r}")
    return numbers
