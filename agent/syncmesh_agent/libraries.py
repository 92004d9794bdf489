"""The libraries that an agent imports only when it needs them, and what to do if one is broken."""

import re
from collections.abc import Mapping
from importlib import import_module
from typing import Any

# piwheels' builds for 32-bit Raspberry Pi OS link to these, and do not bring them along.
_DEBIAN_PACKAGES = {
    "libopenblas": "libopenblas0",
    "libgfortran": "libopenblas0",
    "libzmq": "libzmq5",
}
_MQTT = "syncmesh_agent.transport.mqtt", "concurrent.futures.thread"
_BY_SECTION = {
    "control": ("syncmesh_agent.control_socket",),
    "mqtt": _MQTT,
    "publish": (*_MQTT, "syncmesh_agent.outputs.mqtt_state"),
    "sensing": ("syncmesh_agent.sensing.service",),
}
_EVERYTHING: Mapping[str, Any] = {
    **dict.fromkeys(_BY_SECTION, True),
    "space": "R2",
    "sensing": {"sources": [{"serial": True}]},
}


def import_needed(document: Mapping[str, Any] = _EVERYTHING) -> None:
    """Import what the agent of this valid configuration will. Raises ImportError."""
    from syncmesh_agent.spaces.space import Space

    modules = ["encodings.idna", "syncmesh_agent.daemon"]
    if not document.get("mqtt"):
        udp = str(document.get("listen")).startswith("udp:")
        modules.append(f"syncmesh_agent.transport.{'udp' if udp else 'zeromq'}")
    for section, needed in _BY_SECTION.items():
        modules += needed if document.get(section) is not None else ()
    for source in (document.get("sensing") or {}).get("sources") or ():
        modules += ["serial"] if source.get("serial") else _MQTT if source.get("mqtt") else ()
    for neighbour in (document.get("neighbours") or {}).values():
        modules += (
            ["serial"] if str((neighbour or {}).get("endpoint")).startswith("serial:") else ()
        )
    for module in modules:
        import_module(module)
    _ = Space.parse(document.get("space") or "real").algebra


def explain_missing(error: ImportError) -> str:
    """NumPy buries the cause in a page of advice, or in an earlier exception."""
    texts = " ".join(str(one) for one in (error, error.__cause__, error.__context__) if one)
    if lacking := re.search(r"(lib[\w+-]+)\.so[\w.]*(?=: cannot open)", texts):
        package = _DEBIAN_PACKAGES.get(lacking[1])
        remedy = f"`sudo apt install {package}`" if package else "the package that has it"
        return f"this host lacks the library {lacking[0]}: it needs {remedy}"
    cause = str(error).strip().splitlines()[-1:] or [""]
    return f"a Python package is missing or broken ({cause[0]}): install syncmesh here again"
