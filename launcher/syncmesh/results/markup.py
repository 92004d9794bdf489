"""HTML and SVG in which any plain string is escaped, so that a node id cannot become markup."""

from html import escape

from syncmesh_agent.printable import printable


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """`class_` is written `class`, and `data_x` `data-x`. An attribute of None is left out."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_safe(_spell(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{listed}>{join(*children)}</{name}>")


def join(*parts: str) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else _safe(part) for part in parts))


def _safe(text: str) -> str:
    return escape(printable(text))


def _spell(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)
