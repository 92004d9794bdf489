"""The one place where a file's bytes become text."""

import codecs
import os
import re
import stat
from pathlib import Path

from syncmesh.errors import InputError
from syncmesh.network.wording import quote, suggestion

# UTF-32 goes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
ZIP_START = b"PK\x03\x04"
_BINARY = {
    ZIP_START: "a workbook or a ZIP archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as plain .xlsx or as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")
_LINE_ENDS = "\r\n"
_CODE_FENCE = re.compile(r"\A\s*```\w*[ \t]*\n")


def read_text(path: Path, limit: int, encoding: str | None, warnings: list[str]) -> str:
    return as_text(read_bytes(path, limit), path, encoding, warnings)


def as_text(data: bytes, path: Path, encoding: str | None, warnings: list[str]) -> str:
    """The file's text, with every kind of line ending as a newline."""
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {kind}")
    text = _decode(data, str(path), encoding, warnings).lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = line_at(text, text.index("\0"))
        raise InputError(f"{path}, line {line}: a NUL byte; this is not a text file")
    if fence := _CODE_FENCE.match(text):
        text = "\n" * fence[0].count("\n") + text[fence.end() :].rstrip().removesuffix("```")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        with path.open("rb") as file:
            # A pipe has no size, so there the limit applies to the reading.
            most = -1 if stat.S_ISREG(status.st_mode) else limit + 1
            if status.st_size <= limit and len(data := file.read(most)) <= limit:
                return data
    except FileNotFoundError as error:
        raise InputError(f"{path}: {error.strerror}{_similar_file(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    raise InputError(f"{path}: the file is larger than the limit of {limit >> 20} MiB")


def _similar_file(path: Path) -> str:
    try:
        return suggestion(path.name, os.listdir(path.parent), cutoff=0.8)
    except OSError:
        return ""


def _decode(data: bytes, origin: str, chosen: str | None, warnings: list[str]) -> str:
    encoding = _marked_encoding(data) or chosen or _declared_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{origin}: unknown text encoding {quote(encoding or '')}") from None
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(error.encoding, "ignore")
        where = f"{origin}, line {max(map(before.count, _LINE_ENDS)) + 1}"
        if encoding:
            raise InputError(f"{where}: this is not valid {encoding}") from None
        word = _word_at(data, error.start)
    except UnicodeError as error:
        raise InputError(f"{origin}: this is not valid {encoding}: {error}") from None

    # Western words have an accent here and there; other scripts are high bytes throughout.
    if not re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", data):
        try:
            text = data.decode("cp1252")
        except UnicodeDecodeError:
            pass
        else:
            warnings.append(
                f"{where}: not UTF-8, so read as cp1252, which gives "
                f"{quote(word.decode('cp1252'))}; if that is wrong, give --encoding"
            )
            return text
    readings = (f"{page} {quote(word.decode(page, 'replace'))}" for page in _CODE_PAGES)
    raise InputError(
        f"{where}: the text is not UTF-8; name its code page with --encoding "
        f"({', '.join(readings)})"
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if len(start) / 4 < high_bytes.count(0) == start.count(0):
            return encoding
    return None


def _declared_encoding(data: bytes) -> str | None:
    declaration = _XML_ENCODING.match(data[:200])
    return declaration[1].decode() if declaration else None


def _word_at(data: bytes, position: int) -> bytes:
    separators = rb"[\s,;\"<>]"
    before = re.split(separators, data[max(0, position - 20) : position])[-1]
    return before + re.split(separators, data[position : position + 20])[0]
