"""Match the files of two folders by name."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from napari_l1plus._io.faults import FileFault, reading, require_content
from napari_l1plus._io.images import is_zarr

_IMAGE = r"(\.ome)?\.(tiff?|btf|tf8|zarr)|\.(png|jpe?g|np[yz])"
_SEEDS_ONLY = r"\.(csv|l1plus)"

Listing = dict[str, list[Path]]  # path below the folder, without suffix: the files that have it


def images_in(folder: Path, skipped: list[Path]) -> Listing:
    """Every image, but for those whose names mark them as seeds, masks or results of another image."""
    found = _listing(folder, _IMAGE, skipped)
    marked = re.compile(r"(.+)[-_. ](seeds|mask|boundary|labels|continuous|overlay)", re.IGNORECASE)
    return {name: paths for name, paths in found.items() if not ((of := marked.fullmatch(name)) and of[1] in found)}


def companions_in(folder: Path, word: str, images: Path, skipped: list[Path]) -> Listing:
    """By image name, the files called NAME_word, or else plain NAME if they are not the images themselves."""
    plain: Listing = {}
    marked: Listing = defaultdict(list)
    beside_images = folder.resolve() == images.resolve()
    for name, paths in _listing(folder, f"{_IMAGE}|{_SEEDS_ONLY}" if word == "seeds" else _IMAGE, skipped).items():
        if found := re.fullmatch(rf"(.+)[-_. ]{word}", name, re.IGNORECASE):
            marked[found[1]] += paths
        elif own := [path for path in paths if not beside_images or re.fullmatch(_SEEDS_ONLY, path.suffix.lower())]:
            plain[name] = own
    return plain | marked


def only(listing: Listing, name: str, what: str, folder: Path) -> Path:
    paths = listing.get(name, [])
    if not paths:
        raise FileFault(f"{folder} has no {what} for it; add a file named {name} or {name}_{what}, with any suffix.")
    if len(paths) > 1:
        raise FileFault(f"Both {paths[0]} and {paths[1]} could be its {what}; rename or remove one.")
    return paths[0]


def _listing(folder: Path, suffixes: str, skipped: list[Path]) -> Listing:
    with reading(folder):
        require_content(folder)
        if not folder.is_dir() or is_zarr(folder):
            raise FileFault(f"{folder} is one file, not a folder of them; use `l1plus segment` for it.")
        found: Listing = defaultdict(list)
        for path in _walk(folder, {place.resolve() for place in (folder, *skipped)}):
            if name := re.fullmatch(f"(.+?)({suffixes})", path.name, re.IGNORECASE):
                found[str(PurePosixPath(*path.parent.relative_to(folder).parts, name[1]))].append(path)
    return dict(found)


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name == "__MACOSX":
            continue
        if not path.is_dir() or path.suffix.lower() in (".zarr", ".l1plus"):
            yield path
        elif path.resolve() not in seen:
            seen.add(path.resolve())
            yield from _walk(path, seen)
