"""Reading a TOML or JSON file of settings, as editors save them."""

import json
import tomllib
from pathlib import Path
from typing import Any

from strainwatch.errors import UserError


def read_keys(path: Path) -> dict[str, Any]:
    """Return the keys and values of a TOML or JSON file, or raise a `UserError`."""
    try:
        content = path.read_bytes()
        text = content.decode(json.detect_encoding(content))
    except OSError as error:
        raise UserError(f"{path}: cannot be opened: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: is not UTF-8. Save the file as UTF-8.") from None
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        keys = json.loads(text, object_pairs_hook=_once_each) if is_json else tomllib.loads(text)
    except ValueError as error:
        raise UserError(f"{path}: is not valid {'JSON' if is_json else 'TOML'}: {error}") from error
    if not isinstance(keys, dict):
        raise UserError(f'{path}: must hold keys and values, as {{"curve": "en1993:71"}}.')
    return keys


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and refuse a key that is given twice."""
    keys: dict[str, Any] = {}
    for key, value in pairs:
        if key in keys:
            raise ValueError(f"the key {key!r} is given twice")
        keys[key] = value
    return keys
