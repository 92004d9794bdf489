"""Turns an `MqttConfig` into what a client needs, reading secrets and certificates once."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from syncmesh_agent.config.transport_section import PASSWORD_VARIABLE, USERNAME_VARIABLE, MqttConfig
from syncmesh_agent.transport.address import Address, host_of
from syncmesh_agent.transport.base import TransportConfigError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_FIELD_BYTES = 65535
_WHERE_PASSWORDS_GO = f"put it in a password file or in {PASSWORD_VARIABLE}"


@dataclass(frozen=True, slots=True, kw_only=True)
class Login:
    address: Address
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    @property
    def url(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address.authority}"

    @property
    def who(self) -> str:
        return "an anonymous client" if self.username is None else f"the user {self.username!r}"


def read_login(config: MqttConfig, *, environment: bool = True) -> Login:
    """`environment`: what the configuration leaves out of the login may come from there."""
    variables = os.environ if environment else {}
    scheme, address, url_user = _parse_url(config.url)
    username = config.username or url_user or variables.get(USERNAME_VARIABLE) or None
    if config.password:
        password: str | None = config.password
    elif config.password_file:
        password = _read_password(config.password_file)
    else:
        password = variables.get(PASSWORD_VARIABLE) or None
    if password is not None and username is None:
        raise TransportConfigError(
            f"the broker's password is given but no username: name one, or set {USERNAME_VARIABLE}"
        )
    certificates = config.ca_file, config.ca_text, config.cert_file, config.key_file
    if scheme == "mqtt" and any(certificates):
        raise TransportConfigError("certificates are given but mqtt:// has no TLS: use mqtts://")
    tls = _tls_context(config) if scheme == "mqtts" else None
    return Login(address=address, username=username, password=password, tls=tls)


def _parse_url(url: str) -> tuple[str, Address, str | None]:
    # Until it is known to hold no password, the URL stays out of messages.
    credentials, _, place = url.split("://", 1)[-1].rpartition("@")
    if ":" in credentials:
        raise TransportConfigError(
            f"the broker's URL holds a password, which other users could see: {_WHERE_PASSWORDS_GO}"
        )
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        bare = parts.path in ("", "/") and not (parts.query or parts.fragment)
        if parts.scheme in _PORTS and parts.port != 0 and bare:
            address = Address(host_of(parts), parts.port or _PORTS[parts.scheme])
            return parts.scheme, address, unquote(credentials) or None
    except ValueError:
        pass
    raise TransportConfigError(
        f"the broker's URL for {place.partition('?')[0]!r} must be mqtt://HOST[:PORT], "
        "or mqtts://HOST[:PORT] for TLS"
    )


def _read_password(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FIELD_BYTES + 1)
        password = content.decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise TransportConfigError(
            f"cannot read the password file {path}: {error.strerror}"
        ) from None
    except UnicodeDecodeError:
        password = ""
    if not password or "\n" in password or len(content) > _MAX_FIELD_BYTES:
        raise TransportConfigError(f"{path} must hold the password alone, as one line of UTF-8")
    return password


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    if config.key_file and not config.cert_file:
        raise TransportConfigError(f"the key {config.key_file} needs its certificate too")
    loading = "in ca_text" if config.ca_text else str(config.ca_file)
    try:
        ca_file = None if config.ca_text else config.ca_file
        context = ssl.create_default_context(cafile=ca_file, cadata=config.ca_text or None)
        if config.cert_file:
            loading = f"{config.cert_file} with its key in {config.key_file or 'the same file'}"
            # An empty passphrase makes an encrypted key an error, and not a prompt.
            context.load_cert_chain(config.cert_file, config.key_file, password="")
    except (OSError, TypeError) as error:  # TypeError: text that is not ASCII.
        cause = getattr(error, "strerror", None) or error
        raise TransportConfigError(f"cannot load the certificate {loading}: {cause}") from None
    return context
