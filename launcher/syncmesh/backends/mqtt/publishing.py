"""The `publish` section, with which each node keeps its reading on a broker."""

from dataclasses import replace

from syncmesh.backends.launch.remote_login import portable_login
from syncmesh.backends.mqtt.broker import named_broker
from syncmesh.errors import InputError
from syncmesh.options import SiteOptions
from syncmesh_agent.config.publish_section import PublishConfig
from syncmesh_agent.config.section import ConfigError, read_section
from syncmesh_agent.transport.topics import escape


def publishing(options: SiteOptions, name: str) -> PublishConfig | None:
    """With no broker yet. The topics have the `name` that users know: the agents' is random."""
    if options.publish is None:
        return None
    prefix = options.publish_prefix
    if prefix is None:
        prefix = f"syncmesh/{escape(name or 'network')}/nodes"
    try:
        section = {"prefix": prefix, "home_assistant": options.home_assistant}
        return read_section(PublishConfig, section)
    except ConfigError as error:
        raise InputError(f"--publish-{error}") from None


def publishing_in_a_run(options: SiteOptions, name: str) -> PublishConfig | None:
    config, broker = publishing(options, name), named_broker(options)
    if config and broker and not options.broker:
        return replace(config, broker=portable_login(broker))
    return config
