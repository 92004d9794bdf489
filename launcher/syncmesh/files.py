"""Output files: checked before the work, and written whole or not at all."""

import os
import re
import secrets
import stat
import tempfile
from collections.abc import Iterable
from pathlib import Path

from syncmesh.errors import InputError

# What a spreadsheet would run as a formula, or rewrite as a number, a date or a truth value.
_REWRITTEN = re.compile(
    r"""[\s=+\-@'#\uff1d\uff0b\uff0d\uff20].*
      | [($€£¥.,\s]* \d [\d\s.,:/%$€£¥)+\-et]* (?: [ap]m | \s[ap] | z )?
      | (?=.*\d) [\d\s.,/-]*
        (?: jan(?:uary)? | feb(?:ruary)? | mar(?:ch)? | apr(?:il)? | may | june? | july?
          | aug(?:ust)? | sept?(?:ember)? | oct(?:ober)? | nov(?:ember)? | dec(?:ember)? )
        [\d\s.,/-]*
      | true | false""",
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
# A whole number comes back as typed, until it is long enough to be shown with an exponent.
_UNCHANGED = re.compile(r"0|[1-9][0-9]{0,10}")


def spreadsheet_text(text: str) -> str:
    """A CSV cell that a spreadsheet keeps as text. One leading apostrophe is always this mark."""
    return f"'{text}" if _REWRITTEN.fullmatch(text) and not _UNCHANGED.fullmatch(text) else text


def check_writable(path: Path, option: str, *, inputs: Iterable[object] = ()) -> None:
    """Refuse now what would fail after the work, or would overwrite one of the `inputs`."""
    try:
        if path.is_dir():
            raise InputError(f"{option} {path} is a folder: name a file")
        if path.exists():
            for source in inputs:
                named = isinstance(source, str | Path) and os.path.exists(source)
                if named and path.samefile(str(source)):
                    raise InputError(f"{option} {path} would overwrite the input {source}")
            if not os.access(path, os.W_OK):
                raise InputError(f"{option} {path} is read-only")
        if not _is_special(path):
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except FileNotFoundError:
        raise InputError(f"{option} {path}: there is no folder {path.parent}") from None
    except OSError as error:
        raise InputError(f"{option} {path} cannot be written: {error.strerror}") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    """A reader sees the old file or the new one. Links are followed, and the old mode is kept."""
    data = content.encode() if isinstance(content, str) else content
    if _is_special(path):
        path.write_bytes(data)
        return
    target = path.resolve()
    draft = target.with_name(f".syncmesh-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _is_special(path: Path) -> bool:
    """A pipe or a device, which a rename would destroy."""
    return path.exists() and not path.is_file()
