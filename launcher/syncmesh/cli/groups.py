"""The headings under which `--help` lists options. Each marks a dataclass as plain options."""

from cyclopts import Group, Parameter


def _heading(title: str, place: int) -> Parameter:
    return Parameter(name="*", negative=(), group=Group(title, sort_key=place))


OUTPUT = _heading("Output", 1)
METHOD = _heading("Method and limits", 2)
LAUNCH = _heading("Where agents run", 3)
TRACKING = _heading("Live measurements", 4)
SOURCE = _heading("Reading the source", 5)
