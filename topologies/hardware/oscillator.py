"""An emulated oscillator behind a pseudo-terminal, which an agent opens as a serial port.

It does what a board's firmware would: it reports its free-running phase twenty times a second,
and subtracts the offset that comes back from its output. bench.yaml beside this file uses it.
"""

import argparse
import contextlib
import math
import os
import random
import select
import signal
import time
import tty
from pathlib import Path

RATE = 0.7  # radians per second, so the phase wraps every nine seconds
NOISE = 0.01
PERIOD = 0.05


def oscillate(port: int, seconds: float) -> None:
    began = time.monotonic()
    unread = b""
    while time.monotonic() - began < seconds:
        if select.select([port], [], [], PERIOD)[0]:
            *lines, unread = (unread + os.read(port, 4096)).split(b"\n")
            for words in map(bytes.split, lines):
                if words[:1] == [b"offset"]:
                    now = time.monotonic() - began
                    output = math.remainder(phase(now) - float(words[1]), math.tau)
                    print(f"{now:5.1f} s: corrected phase {output:+.3f} rad", flush=True)
        reading = phase(time.monotonic() - began) + random.gauss(0, NOISE)
        # With nobody listening the terminal fills up, and lines are lost as on a real port.
        with contextlib.suppress(BlockingIOError):
            os.write(port, f"state {reading:.5f} sigma={NOISE}\r\n".encode())


def phase(seconds: float) -> float:
    return math.remainder(2.0 + RATE * seconds, math.tau)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("link", type=Path, help="the name to give the port")
    parser.add_argument("--seconds", type=float, default=math.inf, help="when to unplug")
    options = parser.parse_args()
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    try:
        options.link.symlink_to(os.ttyname(theirs))
    except OSError as error:
        parser.error(f"cannot make {options.link}: {error.strerror}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            oscillate(ours, options.seconds)
    finally:
        options.link.unlink()


if __name__ == "__main__":
    main()
