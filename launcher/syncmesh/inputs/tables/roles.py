"""Which column plays which role: what the header says, unless `--columns` says otherwise."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

from syncmesh.errors import InputError
from syncmesh.inputs.limits import MAX_COLUMNS
from syncmesh.inputs.tables.cells import looks_numeric
from syncmesh.inputs.tables.headers import Heading, Vocabulary, name_and_unit
from syncmesh.network.wording import quote, suggestion

_SKIP = ("", "-", "_", "skip")


class Roles:
    def __init__(self, vocabulary: Vocabulary, option: str | None = None) -> None:
        """`option` is the text of `--columns`, if that is meant for this table."""
        self.vocabulary = vocabulary
        self.in_order: list[Heading | None] = []
        self._by_name: dict[str, Heading | None] = {}
        self._entries: list[tuple[str, str]] = []
        if option and "=" not in option:
            self.in_order = [self._role(word) for word in option.split(",")]
        elif option:
            self._entries = self._parse(option)
            self._by_name = {_folded(name): self._role(word) for word, name in self._entries}

    def _parse(self, option: str) -> list[tuple[str, str]]:
        entries: list[tuple[str, str]] = []
        for piece in option.split(","):
            word, equals, name = piece.partition("=")
            if equals:
                entries.append((word, name))
            elif entries and piece.strip() not in _SKIP and not self.vocabulary.heading(piece):
                # The comma belongs to a header.
                entries[-1] = (entries[-1][0], f"{entries[-1][1]},{piece}")
            else:
                raise InputError("--columns: give every entry as role=header, or none of them")
        return entries

    def _role(self, word: str) -> Heading | None:
        heading = self.vocabulary.heading(word, requested=True)
        if heading is None and word.strip().lower() not in _SKIP:
            roles = ", ".join((*self.vocabulary.on_request, *self.vocabulary.synonyms))
            raise InputError(f"--columns: unknown column {quote(word)}; use {roles} or skip")
        return heading

    def chosen(self, names: Sequence[str]) -> dict[int, Heading | None]:
        """The columns that `--columns` settles, each with its header's unit unless it names one."""
        found = dict(enumerate(self.in_order + [None] * len(names))) if self.in_order else {}
        found |= {number: self._by_name[key] for number, key in self._matches(names).items()}
        return {
            number: role and replace(role, unit=role.unit or name_and_unit(name, role.role)[1])
            for number, name in enumerate(names)
            if number in found
            for role in [found[number]]
        }

    def _matches(self, names: Sequence[str]) -> dict[int, str]:
        """A column is named by its whole header, by that without its unit, or as `column 3`."""
        if not self._by_name:
            return {}
        spellings = (
            [_folded(name) for name in names],
            [f"column {number + 1}" for number in range(len(names))],
            [_folded(re.sub(r"[(\[].*", "", name)) for name in names],
        )
        matches: dict[int, str] = {}
        for key in self._by_name:
            spelt = next((spelt for spelt in spellings if key in spelt), [])
            matches |= {number: key for number, name in enumerate(spelt) if name == key}
        return matches

    def headings(self, names: Sequence[str]) -> list[Heading | None]:
        """A role that `--columns` gives to one column is taken from any other."""
        chosen = self.chosen(names)
        taken = {heading.role for heading in chosen.values() if heading}
        usual = map(self.vocabulary.heading, names)
        return [
            chosen.get(number, None if heading and heading.role in taken else heading)
            for number, heading in enumerate(usual)
        ]

    def check(self, names: Sequence[str], origin: str) -> None:
        """Refuse a `--columns` that names columns which are not there."""
        matched = set(self._matches(names).values())
        for key in self._by_name:
            if key not in matched:
                raise InputError(
                    f"--columns: {origin} has no header that names {quote(key)} and "
                    f"{' and '.join(self.vocabulary.required)}{suggestion(key, names)}"
                )
        if len(self.in_order) > len(names):
            raise InputError(f"--columns names {len(self.in_order)}, but {origin} has {len(names)}")

    def is_header(self, cells: Sequence[str]) -> bool:
        """Whether these name every column that is required."""
        if not 2 <= len(cells) <= MAX_COLUMNS or any(map(looks_numeric, cells)):
            return False
        return not self.lacking(cells)

    def lacking(self, names: Sequence[str]) -> list[str]:
        found = {heading.role for heading in self.named(names) if heading}
        return [role for role in self.vocabulary.required if role not in found]

    def named(self, names: Sequence[str]) -> list[Heading | None]:
        """The roles by name alone: an order would fit any line."""
        return list(map(self.vocabulary.heading, names)) if self.in_order else self.headings(names)

    def is_foreign_header(self, cells: Sequence[str]) -> bool:
        """The row has words wherever the columns that were given in order need numbers."""
        numeric = [
            cell.strip()
            for cell, heading in zip(cells, self.in_order, strict=False)
            if heading and heading.role not in self.vocabulary.text_roles
        ]
        return bool(numeric) and all(c[:1].isalpha() and not looks_numeric(c) for c in numeric)

    def advice(self, *entries: tuple[str, str]) -> str:
        """The whole `--columns` to type, with these pairs of a role and a header added."""
        if self.in_order:
            kept = [
                (heading.spelling() if heading else "skip", f"column {number + 1}")
                for number, heading in enumerate(self.in_order)
            ]
        else:
            kept = self._entries
        by_column = {_folded(name): f"{word}={name}" for word, name in (*kept, *entries)}
        return f"--columns {shlex.quote(','.join(by_column.values()))}"

    def keys(self, names: Sequence[str]) -> list[str]:
        """What to call each column in `advice`."""
        folded = [_folded(name) for name in names]
        matches = self._matches(names)
        return [
            matches.get(number)
            or (
                name
                if re.fullmatch(r"[^,=']{1,60}", name)
                and name.isprintable()
                and folded.count(folded[number]) == 1
                and not self.in_order
                else f"column {number + 1}"
            )
            for number, name in enumerate(names)
        ]


def _folded(name: str) -> str:
    return " ".join(name.split()).casefold()
