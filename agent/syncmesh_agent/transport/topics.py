"""MQTT topic names."""

from urllib.parse import quote


def escape(name: str) -> str:
    """Any text as one topic level: percent-encoded, so that `/`, `+`, `#` and `$` mean nothing."""
    return quote(name, safe="")


def link_topic(network: str, sender: str, receiver: str) -> str:
    return f"syncmesh/{escape(network)}/{escape(receiver)}/{escape(sender)}"
