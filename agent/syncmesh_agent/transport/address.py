"""TCP endpoints, and the rule that listening beyond loopback needs keys."""

import ipaddress
import re
import socket
from typing import NamedTuple
from urllib.parse import SplitResult, urlsplit

from syncmesh_agent.transport.base import TransportConfigError, TransportError


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, endpoint: str) -> "Address":
        """Read `tcp://host:port` or `host:port`, with an IPv6 host in brackets."""
        try:
            parts = urlsplit(endpoint if "://" in endpoint else f"tcp://{endpoint}")
            bare = not (parts.path or parts.query or parts.fragment or "@" in parts.netloc)
            if parts.scheme == "tcp" and bare and parts.port is not None:
                return cls(host_of(parts), parts.port)
        except ValueError:
            pass
        raise TransportConfigError(
            f"{endpoint!r} is not an endpoint: write tcp://HOST:PORT, or tcp://[IPV6]:PORT"
        )

    def __str__(self) -> str:
        return f"tcp://{self.authority}"

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_ipv6 else f"{self.host}:{self.port}"

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def is_numeric(self) -> bool:
        try:
            ipaddress.ip_address(self.host)
        except ValueError:
            return False
        return True

    def resolve(self) -> list["Address"]:
        """The numeric addresses, IPv4 first. A name makes this block."""
        if self.host == "*":
            return [Address("0.0.0.0", self.port)]
        if self.is_numeric:
            return [self]
        try:
            found = socket.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        except OSError as error:
            raise TransportError(f"cannot find the host {self.host!r}: {error.strerror}") from None
        hosts = dict.fromkeys(str(entry[4][0]) for entry in found)
        return sorted((Address(host, self.port) for host in hosts), key=lambda one: one.is_ipv6)


def host_of(url: SplitResult) -> str:
    """Raises ValueError for what no resolver could look up."""
    host = url.hostname or ""
    if not re.fullmatch(rb"[\w.:%-]+|\*", host.encode("idna")):
        raise ValueError(host)
    return host


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a listener on `host`."""
    return all(ipaddress.ip_address(one.host).is_loopback for one in Address(host, 0).resolve())


def check_exposure(endpoint: str, *, keyed: bool, insecure: bool) -> None:
    """Refuse to listen where other machines could send anything they like."""
    if not (keyed or insecure or is_loopback(Address.parse(endpoint).host)):
        raise TransportConfigError(
            f"{endpoint} can be reached from other machines, and there are no keys: "
            "make some with `syncmesh keygen`, or pass --insecure to trust the whole network"
        )
