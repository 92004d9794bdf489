"""Run a command in a network namespace, and print what its processes said over loopback.

The output is JSON: [sender's pid, receiver's pid, text] for each direction of each connection.
"""

import json
import socket
import struct
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress

import psutil

ALL_PROTOCOLS = 3
SO_RCVBUFFORCE = 33


def payloads(tap):
    """The waiting TCP payloads, by (source port, destination port)."""
    with suppress(TimeoutError):
        while True:
            packet, (_, _, direction, *_) = tap.recvfrom(1 << 17)
            if direction != socket.PACKET_OUTGOING:
                assert (packet[0] >> 4, packet[9]) == (4, socket.IPPROTO_TCP), packet
                segment = packet[4 * (packet[0] & 15) :]
                if data := segment[4 * (segment[12] >> 4) :]:
                    yield struct.unpack("!HH", segment[:4]), data


def owners(top):
    found = {}
    with suppress(psutil.NoSuchProcess):
        # A launcher that is held cannot end its agents before we have seen their sockets.
        top.suspend()
        for process in (top, *top.children(recursive=True)):
            with suppress(psutil.Error):
                for one in process.net_connections("tcp"):
                    if one.raddr:
                        found[one.laddr.port, one.raddr.port] = process.pid
        top.resume()
    return found


def main():
    said, owner = defaultdict(bytes), {}
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ALL_PROTOCOLS)) as tap:
        tap.bind(("lo", ALL_PROTOCOLS))
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 26)
        tap.settimeout(0.02)
        command = psutil.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
        running = True
        while running:
            running = command.poll() is None
            for ports, data in payloads(tap):
                if ports not in said and not {ports, ports[::-1]} <= owner.keys():
                    owner |= owners(command)
                said[ports] += data
    flows = [
        [owner.get(ports), owner.get(ports[::-1]), data.decode("latin-1")]
        for ports, data in said.items()
    ]
    print(json.dumps(flows))
    return command.returncode


if __name__ == "__main__":
    sys.exit(main())
