"""What a transport is told. Importing this loads neither ZeroMQ nor MQTT."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from syncmesh_agent.config.section import Positive, within

PASSWORD_VARIABLE = "SYNCMESH_MQTT_PASSWORD"
USERNAME_VARIABLE = "SYNCMESH_MQTT_USERNAME"

LEAST_DATAGRAM, MOST_DATAGRAM = 64, 65_507
DatagramSize = Annotated[int, within(LEAST_DATAGRAM, MOST_DATAGRAM)]
SERIAL_DATAGRAM = 250
"""What a board expects, since it is the most that ESP-NOW carries."""


@dataclass(frozen=True, slots=True, kw_only=True)
class KeyPair:
    """A CURVE key pair, as 40 characters of Z85 each."""

    public: str
    secret: str = field(repr=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Peer:
    """How to reach one neighbour. MQTT needs only the neighbour's id."""

    endpoint: str | None = None
    """`tcp://host:port`, `udp://host:port` or `serial:///device`. None until it is known."""
    public_key: str | None = None
    """For ZeroMQ."""
    link_key: str | None = field(default=None, repr=False)
    """For UDP or a cable: 64 hexadecimal digits, the same at both ends."""
    max_datagram: DatagramSize | None = None
    """For UDP or a cable. None: the transport's, or `SERIAL_DATAGRAM`."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ZmqConfig:
    listen: str = "tcp://127.0.0.1:0"
    """Port 0 takes a free one. The host `*` is every interface."""
    keys: KeyPair | None = None
    """With keys, every neighbour needs a `public_key`."""
    insecure: bool = False
    """Allow listening beyond loopback without keys."""


@dataclass(frozen=True, slots=True, kw_only=True)
class UdpConfig:
    listen: str = "udp://127.0.0.1:0"
    max_datagram: DatagramSize = 1200
    """Longer messages go in parts. This much passes any IPv6 path whole, and most tunnels."""
    insecure: bool = False
    """Allow listening beyond loopback though some link has no key."""


@dataclass(frozen=True, slots=True, kw_only=True)
class MqttConfig:
    url: str
    """`mqtt://host[:1883]`, or `mqtts://host[:8883]` for TLS."""
    username: str | None = None
    """None: from the URL, else from `USERNAME_VARIABLE`, else anonymous."""
    password_file: Path | None = None
    """None: from `PASSWORD_VARIABLE`."""
    password: str | None = field(default=None, repr=False)
    """The password itself, for a configuration that travels to another host."""
    ca_file: Path | None = None
    """None: the system's authorities."""
    ca_text: str | None = None
    """The authorities' certificates themselves, in PEM."""
    cert_file: Path | None = None
    """A client certificate, with its key in `key_file` or in the same file."""
    key_file: Path | None = None
    connect_timeout: Positive = 5.0
    """Seconds to keep trying at the start."""
    outage_timeout: Positive = 60.0
    """Seconds to keep trying after the broker is lost; may be infinite."""


TransportConfig = ZmqConfig | UdpConfig | MqttConfig
