"""CURVE keys, link keys, and the files that hold them. ZeroMQ is loaded only for CURVE."""

import json
import os
import re
import stat
import struct
from pathlib import Path

from syncmesh_agent.config.transport_section import KeyPair, Peer
from syncmesh_agent.transport.base import TransportConfigError

KEY_FORMAT = 1
_KEY_LENGTH = 40
_LINK_KEY_BYTES = 32
_MAX_FILE_BYTES = 4096


def generate_keys() -> KeyPair:
    import zmq

    public, secret = zmq.curve_keypair()
    return KeyPair(public=public.decode(), secret=secret.decode())


def check_key(key: object, what: str) -> str:
    """`key`, if it is a CURVE key in Z85. The error never shows it, since it may be a secret."""
    from zmq.utils import z85

    if isinstance(key, str) and len(key) == _KEY_LENGTH and set(key) <= set(z85.Z85CHARS.decode()):
        try:
            z85.decode(key.encode())
        except struct.error:  # Five characters can spell more than 32 bits.
            pass
        else:
            return key
    raise TransportConfigError(f"{what} is not a key: expected {_KEY_LENGTH} characters of Z85")


def keys_from_secret(secret: object, what: str = "the secret key") -> KeyPair:
    import zmq

    checked = check_key(secret, what)
    return KeyPair(public=zmq.curve_public(checked.encode()).decode(), secret=checked)


def generate_link_key() -> str:
    return os.urandom(_LINK_KEY_BYTES).hex()


def check_link_key(key: object, what: str) -> str:
    """`key`, if it is a link key in hexadecimal. The error never shows it."""
    digits = 2 * _LINK_KEY_BYTES
    if isinstance(key, str) and re.fullmatch(f"[0-9a-fA-F]{{{digits}}}", key):
        return key.lower()
    raise TransportConfigError(f"{what} is not a link key: expected {digits} hexadecimal digits")


def link_key_bytes(peer: Peer, name: str) -> bytes | None:
    if peer.link_key is None:
        return None
    return bytes.fromhex(check_link_key(peer.link_key, f"the key of the link to {name!r}"))


def write_private(path: Path, text: str) -> None:
    """Create a file that no other user can read at any moment. An existing one is an error."""
    with open(path, "x", encoding="utf-8", opener=lambda at, how: os.open(at, how, 0o600)) as file:
        file.write(text)


def write_keys(path: Path, keys: KeyPair) -> None:
    content = {"format": KEY_FORMAT, "public": keys.public, "secret": keys.secret}
    write_private(path, json.dumps(content, indent=2) + "\n")


def write_link_key(path: Path, key: str) -> None:
    write_private(path, json.dumps({"format": KEY_FORMAT, "link_key": key}, indent=2) + "\n")


def read_keys(path: Path) -> KeyPair:
    content = _read_key_file(path)
    if "link_key" in content:
        raise TransportConfigError(f"{path} holds the key of a UDP link, not a ZeroMQ key pair")
    keys = keys_from_secret(content.get("secret"), f"'secret' in {path}")
    if content.get("public") != keys.public:
        raise TransportConfigError(f"'public' in {path} does not belong to its 'secret'")
    return keys


def read_link_key(path: Path) -> str:
    content = _read_key_file(path)
    if "secret" in content:
        raise TransportConfigError(
            f"{path} holds a ZeroMQ key pair: make a link's key with `keygen --transport udp`"
        )
    return check_link_key(content.get("link_key"), f"'link_key' in {path}")


def _read_key_file(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            mode = stat.S_IMODE(os.fstat(file.fileno()).st_mode)
            content = json.loads(file.read(_MAX_FILE_BYTES))
    except OSError as error:
        raise TransportConfigError(f"cannot read the key file {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise TransportConfigError(f"{path} is not a key file from `syncmesh keygen`")
    if content["format"] > KEY_FORMAT:
        raise TransportConfigError(
            f"{path} has key format {content['format']}, and this syncmesh reads up to "
            f"{KEY_FORMAT}: upgrade it"
        )
    # The group may read: that is how systemd and container engines hand a secret to a service.
    if mode & (stat.S_IRWXO | stat.S_IWGRP):
        raise TransportConfigError(
            f"{path} holds a secret but is open to other users (mode {mode:04o}): chmod 600 it"
        )
    return content
