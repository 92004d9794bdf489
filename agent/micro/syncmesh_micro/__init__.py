"""A syncmesh node for MicroPython. Linux agents in the same network run this same code."""

import gc

_threshold = getattr(gc, "threshold", lambda *amount: -1)
_usual = _threshold()
# Compiling these files leaves garbage that fragments a small heap, unless it goes at once.
_threshold(8192)


def end_loading() -> None:
    _threshold(_usual)
