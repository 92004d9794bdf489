"""Mosquitto's password and access files."""

import base64
import hashlib
import re
import secrets
from collections.abc import Iterable, Mapping

from syncmesh_agent.config.publish_section import PublishConfig
from syncmesh_agent.outputs.state_topics import written_topics
from syncmesh_agent.transport.topics import escape, link_topic

# Mosquitto's own count. It is enough because the passwords are random, and not chosen by people.
_HASH_ROUNDS = 101


def node_username(network: str, node: str) -> str:
    return f"{escape(network)}@{escape(node)}"


def reader_username(network: str) -> str:
    """Of the account that reads the nodes' states. It has no @, so it is no node's."""
    return f"{escape(network)}-reader"


def new_password() -> str:
    return secrets.token_urlsafe(24)


def password_file(passwords: Mapping[str, str], earlier: str = "") -> str:
    """What `mosquitto_passwd` would write. A user of the `earlier` file keeps the same salt."""
    salts = dict(re.findall(r"^(.*):\$7\$\d+\$([A-Za-z0-9+/]{16})\$", earlier, re.MULTILINE))
    lines = []
    for username, password in passwords.items():
        salt = base64.b64decode(salts[username]) if username in salts else secrets.token_bytes(12)
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
        encoded = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
        lines.append(f"{username}:$7${_HASH_ROUNDS}${encoded}\n")
    return "".join(lines)


def acl_file(
    network: str, neighbours: Mapping[str, Iterable[str]], publish: PublishConfig | None = None
) -> str:
    """A node may write to its neighbours, read what they write to it, and write its own state."""
    lines, published = [], []
    for node, peers in neighbours.items():
        lines.append(f"user {node_username(network, node)}")
        for peer in sorted(peers):
            lines.append(f"topic write {link_topic(network, node, peer)}")
            lines.append(f"topic read {link_topic(network, peer, node)}")
        own = written_topics(publish, network, node) if publish else []
        lines += [*(f"topic write {topic}" for topic in own), ""]
        published += own
    if publish:
        lines += [f"user {reader_username(network)}", *(f"topic read {t}" for t in published), ""]
    return "\n".join(lines)
