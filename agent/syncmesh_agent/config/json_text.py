"""A configuration file as JSON, before any key is given a meaning."""

import json
import os
import stat
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from syncmesh_agent.config.section import ConfigError, entries_of

_MAX_FILE_BYTES = 256 << 20
_SECRETS = ("secret_key", "link_key", "password")
_DEEPEST_SECRET = 2


def read_document(path: Path) -> Mapping[str, Any]:
    """Raises ConfigError, without the file's name."""
    try:
        with path.open("rb") as file:
            shared = os.fstat(file.fileno()).st_mode & stat.S_IRWXO
            content = bytearray()
            while (part := file.read(1 << 16)) and len(content) <= _MAX_FILE_BYTES:
                content += part
        if len(content) > _MAX_FILE_BYTES:
            raise ConfigError(f"larger than {_MAX_FILE_BYTES >> 20} MiB")
        document = json.loads(content, object_pairs_hook=_unique_keys)
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ConfigError(f"{place}: not valid JSON: {error.msg}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"line {line}: not UTF-8 text; save the file as UTF-8") from None
    except ConfigError:
        raise
    except (ValueError, RecursionError):
        raise ConfigError("not a JSON text file") from None

    entries = entries_of(document)
    for secret in _secrets(entries, _DEEPEST_SECRET) if shared else ():
        raise ConfigError(f"holds a {secret!r} but is open to other users: chmod 600 it")
    return entries


def _secrets(entries: Mapping[str, Any], depth: int) -> Iterator[str]:
    for key, value in entries.items():
        if isinstance(value, dict) and depth:
            yield from _secrets(value, depth - 1)
        elif key in _SECRETS and value and isinstance(value, str):
            yield key


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ConfigError(f"the key {key!r} appears twice in one object")
    return content
