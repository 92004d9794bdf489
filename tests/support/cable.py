"""A null-modem cable between two pseudo-terminals, with noise on the line."""

import os
import random
import select
import threading
import tty
from contextlib import suppress


class Cable:
    """While entered, `folder`/left and `folder`/right are its ends. It can be entered again."""

    def __init__(self, folder, *, noise=0.0, seed=0):
        """`noise` is the chance that a byte is changed, lost, or followed by rubbish."""
        self.paths = folder / "left", folder / "right"
        self.endpoints = [f"serial://{path}" for path in self.paths]
        self.noise = noise
        self._chance = random.Random(seed)

    def __enter__(self):
        self._terminals = [os.openpty() for _ in self.paths]
        for path, (master, slave) in zip(self.paths, self._terminals, strict=True):
            tty.setraw(slave)
            os.set_blocking(master, False)
            path.symlink_to(os.ttyname(slave))
        self._unplugged = threading.Event()
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._unplugged.set()
        self._thread.join()
        for path, descriptors in zip(self.paths, self._terminals, strict=True):
            path.unlink()
            for descriptor in descriptors:
                os.close(descriptor)

    def _carry(self):
        left, right = (master for master, _ in self._terminals)
        other, unsent = {left: right, right: left}, {left: b"", right: b""}
        while not self._unplugged.is_set():
            busy = [end for end in unsent if unsent[end]]
            readable, writable, _ = select.select(list(other), busy, [], 0.02)
            for end in readable:
                unsent[other[end]] += self._spoil(os.read(end, 4096))
            for end in writable:
                with suppress(BlockingIOError):
                    unsent[end] = unsent[end][os.write(end, unsent[end]) :]

    def _spoil(self, data):
        chance, spoilt = self._chance, bytearray()
        for byte in data:
            if chance.random() < self.noise:
                spoilt += chance.choice([b"", chance.randbytes(1), b"%c%b" % (byte, b"boot\r\n")])
            else:
                spoilt.append(byte)
        return bytes(spoilt)
