"""GraphML, straight from expat: NetworkX's reader forgets lines and the direction of edges."""

import re
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from syncmesh.errors import InputError
from syncmesh.inputs.draft import Draft
from syncmesh.inputs.graphs.elements import Element, graph_draft
from syncmesh.inputs.limits import MAX_CELLS, MAX_NESTING, check_limit
from syncmesh.inputs.source_options import SourceOptions

_IDS = {"node": ("id",), "edge": ("source", "target")}
_DRAWN_LABEL = "drawn label"
_YED_LABELS = ("NodeLabel", "Label.Text")
# The ids that igraph and yEd make up.
_SERIAL_ID = re.compile(r"n\d+(?:::n\d+)*")


def read_graphml(text: str, path: Path, options: SourceOptions) -> Draft:
    reader = _Reader(str(path))
    document = text.lstrip()
    reader.skipped = text.count("\n", 0, len(text) - len(document))
    try:
        reader.parser.Parse(document, True)
    except expat.ExpatError as error:
        where = f"{path}, line {error.lineno + reader.skipped}"
        raise InputError(f"{where}: bad XML: {expat.ErrorString(error.code)}") from None
    nodes, edges = reader.found["node"], reader.found["edge"]
    linked = {end for edge in edges for end in edge.ids}
    nodes = [node for node in nodes if node.ids[0] in linked or node.ids[0] not in reader.groups]
    if all(_SERIAL_ID.fullmatch(node.ids[0]) for node in nodes):
        for node in nodes:
            known = node.attributes
            names = (known.get(key) for key in ("label", "name", _DRAWN_LABEL))
            known["label"] = next(filter(None, names), "")
    return graph_draft(str(path), path.stem, nodes, edges, options, directed=reader.directed)


class _Reader:
    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.skipped = 0
        self.directed = False
        self.found: dict[str, list[Element]] = {"node": [], "edge": []}
        self.groups: set[str] = set()
        """The boxes that yEd draws around nodes."""
        self._graphs = 0
        self._defaulted = 0
        self._key_names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._open: list[tuple[str, dict[str, str], Element | None]] = []
        self._text: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text.append
        # With no declarations there is nothing to expand, and expat fetches nothing by itself.
        self.parser.EntityDeclHandler = lambda *_: self._refuse("XML entities are not allowed")
        self.parser.AttlistDeclHandler = lambda *_: self._refuse("an inline DTD is not allowed")

    def _where(self) -> str:
        return f"{self.origin}, line {self.parser.CurrentLineNumber + self.skipped}"

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self._where()}: {cause}")

    def _start(self, qualified: str, given: dict[str, str]) -> None:
        tag = qualified.rpartition(":")[2]
        parent = self._open[-1][0] if self._open else None
        element = None
        if len(self._open) >= MAX_NESTING:
            self._refuse(f"nested more than {MAX_NESTING} deep")
        if parent is None and tag != "graphml":
            self._refuse("this XML is not GraphML")
        if tag == "hyperedge":
            self._refuse("a hyperedge is not a link between two nodes")
        if tag == "key":
            self._key_names[given.get("id", "")] = given.get("attr.name", given.get("id", ""))
        elif tag == "graph" and parent == "graphml":
            self._graphs += 1
            if self._graphs > 1:
                self._refuse("a second graph; keep one in a file")
            self.directed = given.get("edgedefault") == "directed"
        elif tag in _IDS and parent == "graph":
            element = self._element(tag, given)
            if "yfiles.foldertype" in given:
                self.groups.add(element.ids[0])
        elif tag == "Label":
            self._keep_label(given.get("Text", ""))
        if parent in _YED_LABELS:
            self._keep_label("".join(self._text))
        self._open.append((tag, given, element))
        self._text.clear()

    def _keep_label(self, text: str) -> None:
        owner = next((element for _, _, element in reversed(self._open) if element), None)
        if owner and text.strip():
            owner.attributes.setdefault(_DRAWN_LABEL, text.strip())

    def _element(self, tag: str, given: dict[str, str]) -> Element:
        for name in _IDS[tag]:
            if name not in given:
                self._refuse(f"the {tag} has no {name}")
        self._defaulted += len(self._defaults[tag])
        check_limit(self.origin, self._defaulted, MAX_CELLS, "default attribute values")
        element = Element(
            tuple(given[n] for n in _IDS[tag]), self._where(), {**self._defaults[tag]}
        )
        self.found[tag].append(element)
        return element

    def _end(self, _: str) -> None:
        tag, given, _element = self._open.pop()
        if not self._open:
            return
        parent, parent_given, owner = self._open[-1]
        text = "".join(self._text).strip()
        self._text.clear()
        if tag in _YED_LABELS:
            self._keep_label(text)
        elif tag == "data" and owner:
            key = given.get("key", "")
            owner.attributes[self._key_names.get(key, key)] = text
        elif tag == "default" and parent == "key":
            for kind, defaults in self._defaults.items():
                if parent_given.get("for", "all") in (kind, "all"):
                    defaults[self._key_names[parent_given.get("id", "")]] = text
