"""A broker login for agents on other machines."""

from dataclasses import replace

from syncmesh.errors import InputError
from syncmesh_agent.config.transport_section import MqttConfig
from syncmesh_agent.transport.base import TransportConfigError
from syncmesh_agent.transport.login import read_login


def portable_login(config: MqttConfig) -> MqttConfig:
    """The same login, holding what this machine's files and environment say. It is a secret."""
    try:
        login = read_login(config)
    except TransportConfigError as error:
        raise InputError(str(error)) from None
    # Bundles have comments in any language, and `ssl` takes text only in ASCII.
    authority = config.ca_file and config.ca_file.read_text("ascii", errors="ignore")
    return replace(
        config,
        username=login.username,
        password=login.password,
        password_file=None,
        ca_text=authority or config.ca_text,
        ca_file=None,
    )
