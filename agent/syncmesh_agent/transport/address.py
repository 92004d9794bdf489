"""Endpoints, and the rule that listening beyond loopback needs keys."""

import ipaddress
import re
import socket
from typing import Literal, NamedTuple
from urllib.parse import SplitResult, urlsplit

from syncmesh_agent.transport.base import TransportConfigError, TransportError

Scheme = Literal["tcp", "udp"]
"""ZeroMQ's, and UDP's."""

_SERIAL = re.compile(r"serial://(/[^?\0]+)(?:\?baud=([1-9][0-9]{1,7}))?")
_USUAL_BAUD = 115_200


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, endpoint: str, scheme: Scheme = "tcp") -> "Address":
        """Read `scheme://host:port` or `host:port`, with an IPv6 host in brackets."""
        try:
            parts = urlsplit(endpoint if "://" in endpoint else f"{scheme}://{endpoint}")
            bare = not (parts.path or parts.query or parts.fragment or "@" in parts.netloc)
            if parts.scheme == scheme and bare and parts.port is not None:
                return cls(host_of(parts), parts.port)
        except ValueError:
            pass
        raise TransportConfigError(
            f"{endpoint!r} is not an endpoint: write {scheme}://HOST:PORT, or {scheme}://[IPV6]:PORT"
        )

    def __str__(self) -> str:
        return self.url("tcp")

    def url(self, scheme: Scheme) -> str:
        return f"{scheme}://{self.authority}"

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_ipv6 else f"{self.host}:{self.port}"

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def is_numeric(self) -> bool:
        try:
            if self.is_ipv6:
                ipaddress.IPv6Address(self.host)
            else:
                socket.inet_pton(socket.AF_INET, self.host)
        except (OSError, ValueError):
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


class SerialAddress(NamedTuple):
    device: str
    baud: int

    @classmethod
    def parse(cls, endpoint: str) -> "SerialAddress":
        if found := _SERIAL.fullmatch(endpoint):
            return cls(found[1], int(found[2] or _USUAL_BAUD))
        raise TransportConfigError(
            f"{endpoint!r} is not a serial port: write serial:///dev/ttyUSB0, "
            f"and ?baud=N after it unless that is {_USUAL_BAUD}"
        )


def is_serial(endpoint: str | None) -> bool:
    return endpoint is not None and endpoint.startswith("serial:")


def scheme_of(endpoint: str) -> Scheme:
    return "udp" if endpoint.lower().startswith("udp:") else "tcp"


def address_in(endpoint: str) -> Address:
    """Of either scheme."""
    return Address.parse(endpoint, scheme_of(endpoint))


def dialable(peer: str, endpoint: str, scheme: Scheme) -> Address:
    address = Address.parse(endpoint, scheme)
    if address.port == 0 or address.host == "*":
        raise TransportConfigError(f"neighbour {peer!r} needs a real host and port: {endpoint}")
    return address


def host_of(url: SplitResult) -> str:
    """Raises ValueError for what no resolver could look up."""
    host = url.hostname or ""
    if not re.fullmatch(rb"[\w.:%-]+|\*", host.encode("idna")):
        raise ValueError(host)
    return host


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a listener on `host`."""
    return all(ipaddress.ip_address(one.host).is_loopback for one in Address(host, 0).resolve())


def check_exposure(
    endpoint: str, *, keyed: bool, insecure: bool, lack: str = "there are no keys"
) -> None:
    """Refuse to listen where other machines could send anything they like."""
    if not (keyed or insecure or is_loopback(address_in(endpoint).host)):
        raise TransportConfigError(
            f"{endpoint} can be reached from other machines, and {lack}: "
            "make some with `syncmesh keygen`, or pass --insecure to trust the whole network"
        )
