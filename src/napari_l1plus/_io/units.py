"""The many spellings of a unit of length or time."""

from __future__ import annotations

import re

# symbol: (OME-Zarr's name, size in micrometres or in seconds, other spellings)
_LENGTHS = {
    "Å": ("angstrom", 1e-4, ()),
    "nm": ("nanometer", 1e-3, ()),
    "µm": ("micrometer", 1.0, ("um", "micron", "\N{GREEK SMALL LETTER MU}m")),
    "mm": ("millimeter", 1e3, ()),
    "cm": ("centimeter", 1e4, ()),
    "m": ("meter", 1e6, ()),
    "in": ("inch", 25400.0, ("inches",)),
}
_TIMES = {
    "ms": ("millisecond", 1e-3, ("msec",)),
    "s": ("second", 1.0, ("sec",)),
    "min": ("minute", 60.0, ()),
    "h": ("hour", 3600.0, ("hr",)),
}
_UNITS = _LENGTHS | _TIMES


def symbol(unit: object) -> str | None:
    """The unit's symbol; the text itself if it is unknown; None for pixels."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(unit or "")).strip()  # ImageJ
    word = text.lower().replace("metre", "meter")
    if word in ("", "pixel", "pixels", "px", "dimensionless"):
        return None
    for short, (name, _, others) in _UNITS.items():
        if text == short or {word, word.removesuffix("s")} & {name, *others}:
            return short
    return text


def ome_zarr_name(unit: str | None) -> str | None:
    return _UNITS[unit][0] if unit in _UNITS else None


def ratio(unit: str | None, to: str | None) -> float:
    """How many `to` make one `unit`; 1 unless both are known lengths."""
    return _LENGTHS[unit][1] / _LENGTHS[to][1] if unit in _LENGTHS and to in _LENGTHS else 1.0
