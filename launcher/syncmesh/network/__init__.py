"""The network model, and emulated measurements of it."""

from typing import Literal

# Here, since the options name it and `--help` must not wait for NumPy.
Noise = Literal["von-mises", "wrapped-normal"]
