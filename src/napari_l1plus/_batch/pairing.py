"""Match the files of two folders by name."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath

from napari_l1plus._io.annotation import EXPORT_MARK
from napari_l1plus._io.faults import FileFault, reading, require_content
from napari_l1plus._io.images import SUFFIXES, is_zarr
from napari_l1plus._io.series import natural_order

_SEEDS_ONLY = r"\.(csv|tsv|roi|zip|geojson|l1plus)"

Listing = dict[str, list[Path]]  # path below the folder, without suffix: the files that have it


def images_in(folder: Path, skipped: list[Path], seeded: Collection[str] = ()) -> Listing:
    """Every image, but for those whose names mark them as seeds, masks or results of another image.

    A subfolder whose name is among the `seeded` is one image, such as a stack of slices.
    """
    found = _listing(folder, SUFFIXES, skipped)
    names = {name for each in seeded for name in (each, file_of(each))}
    for name in sorted(name for name in names - set(found) if (folder / name).is_dir()):
        if not any(other.startswith(f"{name}/") for other in seeded):
            found = {other: paths for other, paths in found.items() if not other.startswith(f"{name}/")}
            found[name] = [folder / name]
    marked = re.compile(r"(.+)[-_. ](seeds|mask|boundary|labels|continuous|overlay)", re.IGNORECASE)
    owners = {name: {of[1], file_of(of[1])} for name in found if (of := marked.fullmatch(name))}
    return {name: paths for name, paths in found.items() if not any(map(found.get, owners.get(name, ())))}


def images_to_annotate(folder: Path) -> dict[str, Path]:
    """By name, in natural order. Other tools' masks and earlier exports are not among them."""
    if not folder.is_dir():
        raise FileFault(f"{folder} is no folder; give a folder of images.")
    found = images_in(folder, [mark.parent for mark in folder.glob(f"*/{EXPORT_MARK}")])
    names = [name for name in found if not ((of := re.fullmatch(r"(.+?)_(cp_)?(masks|seg)", name)) and of[1] in found)]
    if not names:
        raise FileFault(f"{folder} holds no images; choose another folder.")
    images = {name + file.suffix * (len(found[name]) > 1): file for name in names for file in found[name]}
    return {name: images[name] for name in sorted(images, key=natural_order)}


def masks_beside(image: Path) -> Path | None:
    """Another tool's result for an image, under one of Cellpose's names."""
    stem = image.stem.removesuffix(".ome")
    names = (f"{stem}_{word}.{suffix}" for word in ("masks", "cp_masks") for suffix in ("tif", "tiff", "png"))
    return next((path for name in names if (path := image.with_name(name)).is_file()), None)


def file_of(name: str) -> str:
    """The name of the file, if this is that of one of its several images."""
    return re.sub("_series[0-9]+$", "", name)


def companions_in(folder: Path, word: str, images: Path, skipped: list[Path]) -> Listing:
    """By image name, the files called NAME_word, or else plain NAME if they are not the images themselves."""
    plain: Listing = {}
    marked: Listing = defaultdict(list)
    beside_images = folder.resolve() == images.resolve()
    for name, paths in _listing(folder, f"{SUFFIXES}|{_SEEDS_ONLY}" if word == "seeds" else SUFFIXES, skipped).items():
        if found := re.fullmatch(rf"(.+)[-_. ](?:{word}{'|roiset|rois' * (word == 'seeds')})", name, re.IGNORECASE):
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
        if path.name.startswith(".") or path.name == "__MACOSX" or (path.is_file() and path.resolve() in seen):
            continue
        if not path.is_dir() or path.suffix.lower() in (".zarr", ".l1plus"):
            yield path
        elif path.resolve() not in seen:
            seen.add(path.resolve())
            yield from _walk(path, seen)
