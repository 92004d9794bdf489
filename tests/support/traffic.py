"""Other people's traffic between two test hosts. Run as a script, it is one end of that.

Each end stops by itself after the seconds that it is given.
"""

import random
import socket
import sys
import time

PORT = 5001


def load(sender, receiver, kind, seconds):
    """`kind` is `download`, `bursts` (2 s of a download in every 5) or `chatter` (random UDP)."""
    script = sys.executable, __file__
    receiver.popen(*script, "sink", receiver.address, seconds + 5)
    return sender.popen(*script, kind, receiver.address, seconds)


def _sink(address, end):
    with (
        socket.create_server((address, PORT)) as server,
        socket.socket(type=socket.SOCK_DGRAM) as udp,
    ):
        udp.bind((address, PORT))
        server.settimeout(end - time.monotonic())
        try:
            connection, _ = server.accept()
        except TimeoutError:
            return
        while connection.recv(1 << 16):
            pass


def _download(address, end, *, pausing):
    while True:
        try:
            connection = socket.create_connection((address, PORT))
            break
        except ConnectionRefusedError:
            assert time.monotonic() < end
            time.sleep(0.05)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
    with connection:
        while (now := time.monotonic()) < end:
            if pausing and now % 5 > 2:
                time.sleep(5 - now % 5)
            connection.sendall(bytes(1 << 14))


def _chatter(address, end):
    """Trains of 1 to 30 packets, at about two thirds of 8 Mbit/s."""
    chance = random.Random(address)
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        while time.monotonic() < end:
            for _ in range(chance.randint(1, 30)):
                udp.sendto(bytes(1400), (address, PORT))
            time.sleep(chance.expovariate(30))


if __name__ == "__main__":
    kind, address, end = sys.argv[1], sys.argv[2], time.monotonic() + float(sys.argv[3])
    if kind in ("sink", "chatter"):
        (_sink if kind == "sink" else _chatter)(address, end)
    else:
        _download(address, end, pausing=kind == "bursts")
