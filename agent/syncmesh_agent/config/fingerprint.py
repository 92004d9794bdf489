"""Digests by which an operator tells whether an agent runs the configuration that was written.

Launchers and agents of different releases compare them, so a document's digests must never change.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

_OF_THE_PROBLEM = (
    "space",
    "fixed",
    "fixed_sigma",
    "in_datum",
    "priority",
    "settings",
    "measurements",
)


class Fingerprint(NamedTuple):
    problem: str
    """Of all that decides the answer."""
    whole: str


def fingerprint(document: Mapping[str, Any]) -> Fingerprint:
    problem = {key: document[key] for key in _OF_THE_PROBLEM if key in document}
    problem["neighbours"] = sorted(document.get("neighbours", ()))
    return Fingerprint(_digest(problem), _digest(document))


def _digest(content: Mapping[str, Any]) -> str:
    # Editors and tools write 1.0 as 1, and reorder keys.
    plain = json.loads(json.dumps(content, default=str), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]
