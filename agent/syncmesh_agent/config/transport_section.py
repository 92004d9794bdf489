"""What a transport is told. Importing this loads neither ZeroMQ nor MQTT."""

from dataclasses import dataclass, field
from pathlib import Path

from syncmesh_agent.config.section import Positive

PASSWORD_VARIABLE = "SYNCMESH_MQTT_PASSWORD"
USERNAME_VARIABLE = "SYNCMESH_MQTT_USERNAME"


@dataclass(frozen=True, slots=True, kw_only=True)
class KeyPair:
    """A CURVE key pair, as 40 characters of Z85 each."""

    public: str
    secret: str = field(repr=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Peer:
    """How to reach one neighbour over ZeroMQ. MQTT needs only the neighbour's id."""

    endpoint: str | None = None
    """`tcp://host:port`. None until `Transport.connect` gives it."""
    public_key: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ZmqConfig:
    listen: str = "tcp://127.0.0.1:0"
    """Port 0 takes a free one. The host `*` is every interface."""
    keys: KeyPair | None = None
    """With keys, every neighbour needs a `public_key`."""
    insecure: bool = False
    """Allow listening beyond loopback without keys."""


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


TransportConfig = ZmqConfig | MqttConfig
