"""Options from a JSON file: a plain object of them, a report, or saved work."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from napari_l1plus._data.options import Options
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.text import read_json

MANIFEST = "work.json"
_RULES = {option.name: option.metadata for option in fields(Options)}


def read_settings(path: Path) -> dict[str, Any]:
    """Only the options that the file gives, checked."""
    content = read_json(path / MANIFEST if path.is_dir() else path)
    return checked_options(path, content.get("options", content))


def checked_options(path: Path, given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise FileFault(f'{path} holds no options; write them like {{"method": "compact"}}.')
    named = {name.strip().lower().replace("-", "_"): value for name, value in given.items()}
    values = {name: from_text(name, value) if isinstance(value, str) else value for name, value in named.items()}
    try:
        Options().changed(**values)
    except ValueError as error:
        raise FileFault(f"In {path}: {error}") from error
    return values


def from_text(name: str, text: str) -> object:
    """An option's value as typed. Text that does not convert is passed on, for `Options` to explain."""
    word, rule = text.strip().lower(), _RULES.get(name)
    if rule is None or rule["kind"] is str:
        return text.strip() if rule and rule.get("is_path") else word
    if rule["optional"] and word in ("none", "null"):
        return None
    if rule["kind"] is bool:
        return {"true": True, "false": False}.get(word, text)
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return text
