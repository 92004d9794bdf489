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
    """The waiting TCP and UDP payloads, by (source port, destination port)."""
    with suppress(TimeoutError):
        while True:
            packet, (_, _, direction, *_) = tap.recvfrom(1 << 17)
            if direction != socket.PACKET_OUTGOING:
                version, protocol = packet[0] >> 4, packet[9]
                if (version, protocol) == (4, socket.IPPROTO_ICMP):
                    continue  # The kernel's word that an agent has ended.
                assert version == 4 and protocol in (socket.IPPROTO_TCP, socket.IPPROTO_UDP), packet
                segment = packet[4 * (packet[0] & 15) :]
                header = 4 * (segment[12] >> 4) if protocol == socket.IPPROTO_TCP else 8
                if data := segment[header:]:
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
                for one in process.net_connections("udp"):
                    found[one.laddr.port] = process.pid
        top.resume()
    return found


def ends(owner, ports):
    """A connection is known by both its ports, and a UDP socket by its own."""
    return [owner.get(way) or owner.get(way[0]) for way in (ports, ports[::-1])]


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
                if ports not in said and None in ends(owner, ports):
                    owner |= owners(command)
                said[ports] += data
    flows = [[*ends(owner, ports), data.decode("latin-1")] for ports, data in said.items()]
    print(json.dumps(flows))
    return command.returncode


if __name__ == "__main__":
    sys.exit(main())
