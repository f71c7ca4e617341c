"""Text files as editors, spreadsheets and Windows save them."""

from __future__ import annotations

import codecs
import json
from pathlib import Path
from typing import Any

from napari_l1plus._io.faults import FileFault, reading, require_content

_MAX_BYTES = 2**28
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
# Each byte that is not UTF-8 is read by itself, so that one of them changes no other name in the file. Keywords and
# numbers are ASCII, so any code page reads them alike, and this one keeps names distinct.
_WINDOWS_LETTERS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_text(path: Path) -> str:
    """Decoded, with plain line ends."""
    with reading(path):
        require_content(path)
        if path.stat().st_size > _MAX_BYTES:
            raise FileFault(
                f"{path} is past the limit of {_MAX_BYTES >> 20} MiB for text; check that it is the right file."
            )
        content = path.read_bytes()
        encoding = next((name for marks, name in _MARKS.items() if content.startswith(marks)), "utf-8")
        if encoding == "utf-8" and 0 in content[:2]:
            encoding = "utf-16-le" if content[0] else "utf-16-be"
        if encoding == "utf-8":
            text = content.decode(encoding, "surrogateescape").translate(_WINDOWS_LETTERS)
        else:
            text = content.decode(encoding)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> dict[str, Any]:
    if not isinstance(content := read_any_json(path), dict):
        raise FileFault(f'{path} holds no JSON object; write it like {{"method": "compact"}}.')
    return content


def read_any_json(path: Path) -> object:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if name in found and found[name] != value:
                raise FileFault(f"{path} gives {name!r} twice; remove one.")
            found[name] = value
        return found

    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise FileFault(f"{path} is not valid JSON ({error.msg}: {place}); correct it there.") from error
    except RecursionError:
        return None


def write_json(path: Path, content: dict[str, Any]) -> None:
    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    path.write_text(json.dumps(content, indent=2, default=plain) + "\n", encoding="utf-8")
