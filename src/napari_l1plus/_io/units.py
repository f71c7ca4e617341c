"""The many spellings of a unit of length or time."""

from __future__ import annotations

import re

_PREFIXES = {
    "y": ("yocto", -24),
    "z": ("zepto", -21),
    "a": ("atto", -18),
    "f": ("femto", -15),
    "p": ("pico", -12),
    "n": ("nano", -9),
    "µ": ("micro", -6),
    "m": ("milli", -3),
    "c": ("centi", -2),
    "d": ("deci", -1),
    "": ("", 0),
    "h": ("hecto", 2),
    "k": ("kilo", 3),
    "M": ("mega", 6),
    "G": ("giga", 9),
    "T": ("tera", 12),
    "P": ("peta", 15),
    "E": ("exa", 18),
    "Z": ("zetta", 21),
    "Y": ("yotta", 24),
}
# symbol: (OME-Zarr's name, size in micrometres)
_LENGTHS = {f"{short}m": (f"{name}meter", 10.0 ** (power + 6)) for short, (name, power) in _PREFIXES.items()}
_LENGTHS |= {"Å": ("angstrom", 1e-4), "in": ("inch", 25400.0), "ft": ("foot", 304800.0), "yd": ("yard", 914400.0)}
_LENGTHS |= {"mi": ("mile", 1.609344e9), "pc": ("parsec", 3.0856776e22)}
_NAMES = {short: name for short, (name, _) in _LENGTHS.items()} | {"min": "minute", "h": "hour", "d": "day"}
_NAMES |= {f"{short}s": f"{name}second" for short, (name, _) in _PREFIXES.items()}
_SYMBOLS = {name: short for short, name in _NAMES.items()}
_SYMBOLS |= {"um": "µm", "micron": "µm", "us": "µs", "usec": "µs", "msec": "ms", "sec": "s", "hr": "h", "inches": "in"}


def symbol(unit: object) -> str | None:
    """The unit's symbol; the text itself if it is unknown; None for pixels."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(unit or "")).strip()  # ImageJ
    text = text.replace("\N{GREEK SMALL LETTER MU}", "µ").replace("\N{ANGSTROM SIGN}", "Å")
    word = text.lower().replace("metre", "meter")
    if word in ("", "pixel", "pixels", "px", "dimensionless", "unknown"):
        return None
    return _SYMBOLS.get(word) or _SYMBOLS.get(word.removesuffix("s")) or text


def ome_zarr_name(unit: str | None) -> str | None:
    return _NAMES.get(unit or "")


def is_length(unit: str | None) -> bool:
    return unit in _LENGTHS


def ratio(unit: str | None, to: str | None) -> float:
    """How many `to` make one `unit`; 1 unless both are known lengths."""
    return _LENGTHS[unit][1] / _LENGTHS[to][1] if unit in _LENGTHS and to in _LENGTHS else 1.0
