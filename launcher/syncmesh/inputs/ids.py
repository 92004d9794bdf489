"""Node ids: text, kept as typed but for outer spaces and the two Unicode spellings of accents."""

import unicodedata
from collections.abc import Collection, Sequence
from itertools import count

import numpy as np

from syncmesh.errors import InputError
from syncmesh.files import spreadsheet_text
from syncmesh.inputs.limits import MAX_NODES, check_limit
from syncmesh.network.model import Indices
from syncmesh.network.wording import Place, quote, suggestion
from syncmesh_agent.solver.setup import MAX_ID_BYTES


def tidy_id(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def known_id(text: str, known: Collection[str], where: str, role: str = "node") -> str:
    node = tidy_id(text)
    if node not in known:
        # A result saved as CSV marks ids such as 007 as text, and may come back as fixed values.
        if node[1:] in known and spreadsheet_text(node[1:]) == node:
            return node[1:]
        raise InputError(f"{where}: unknown {role} {quote(node)}{suggestion(node, known)}")
    return node


def number_nodes(
    mentions: Sequence[str], origin: str, place: Place, if_missing: str = ""
) -> tuple[list[str], Indices]:
    """The distinct ids in the order first named, and each mention's position among them."""
    # One pass with one look-up a mention: hashing is most of the cost of reading a large table.
    first_mention: dict[str, int] = {}
    firsts = np.fromiter(map(first_mention.setdefault, mentions, count()), np.intp, len(mentions))
    check_limit(origin, len(first_mention), MAX_NODES, "nodes")
    numbers = (np.cumsum(firsts == np.arange(len(firsts)), dtype=np.intp) - 1)[firsts]
    spellings = list(first_mention)
    if _all_plain(spellings):
        return spellings, numbers

    index: dict[str, int] = {}
    merged = []
    for spelling, mention in first_mention.items():
        node = tidy_id(spelling)
        if fault := _fault(node):
            raise InputError(f"{place(mention)}: {fault}{'' if node else if_missing}")
        merged.append(index.setdefault(node, len(index)))
    return list(index), np.array(merged, dtype=np.intp)[numbers]


def id_warnings(node_ids: Sequence[str]) -> list[str]:
    """Ids that are probably slips, though each is taken as the node it spells."""
    joined = "\n".join(node_ids)
    warnings = []
    if not joined.replace("\n", "").isprintable():
        odd = next(node for node in node_ids if not node.isprintable())
        warnings.append(f"node id {quote(odd)} holds an invisible character")
    folded = unicodedata.normalize("NFKC", f"{joined}\n").casefold().replace(".\n", "\n")
    if folded != f"{joined}\n":
        seen: dict[str, str] = {}
        for node, key in zip(node_ids, folded.split("\n"), strict=False):
            if seen.setdefault(key, node) != node:
                warnings.append(f"{quote(seen[key])} and {quote(node)} are taken as two nodes")
                break
    return warnings


def _all_plain(spellings: list[str]) -> bool:
    joined = "".join(spellings)
    return (
        joined.isascii()
        and joined.isprintable()
        and " " not in joined
        and all(spellings)
        and max(map(len, spellings), default=0) <= MAX_ID_BYTES
    )


def _fault(node: str) -> str | None:
    if not node:
        return "a node id is missing"
    if "\n" in node or "\r" in node or "\0" in node:
        return f"node id {quote(node)} holds a line break or a NUL"
    try:
        size = len(node.encode())
    except UnicodeEncodeError:
        return f"node id {quote(node)} is not valid Unicode"
    if size > MAX_ID_BYTES:
        return f"node id {quote(node)} has {size:,} bytes, and the limit is {MAX_ID_BYTES}"
    return None
