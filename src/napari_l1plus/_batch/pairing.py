"""Match the files of two folders by name."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path, PurePosixPath

from napari_l1plus._io.annotation import EXPORT_MARK
from napari_l1plus._io.faults import FileFault, reading, require_content
from napari_l1plus._io.images import SUFFIXES, holds_dicom, is_zarr
from napari_l1plus._io.seed_files import is_other_json
from napari_l1plus._io.series import label_images_in, natural_order
from napari_l1plus._io.track_files import is_ctc

_SEEDS_ONLY = r"\.(csv|tsv|roi|zip|geojson|json|l1plus)"
_NO_PIXELS = rf"{_SEEDS_ONLY}|\.(txt|md|log|ini|db|xml|ya?ml|html|pdf|docx?|xlsx?|py|ipynb|ijm|index)"
_MARKED = re.compile(  # our own words, and then those of Cellpose
    r"(.+?)(\.ome)?([-_. ](seeds|masks?|boundary|labels|continuous|overlay)"
    r"|_(cp_masks|seg|flows|cp_output|(cp_)?outlines|cellprob|dP))",
    re.IGNORECASE,
)
_MOST_NAMED = 8

Listing = dict[str, list[Path]]  # path below the folder, without suffix: the files that have it


def images_in(
    folder: Path, skipped: list[Path], seeded: Collection[str] = (), used: Collection[Path] = ()
) -> tuple[Listing, list[str]]:
    """Every image but another's seeds, masks or results; and notes of what is left out, unless it is `used` otherwise.

    A subfolder whose name is among the `seeded` is one image, such as a stack of slices.
    """
    found, others = _listing(folder, SUFFIXES, skipped)
    names = {name for each in seeded for name in (each, file_of(each))}
    for name in sorted(name for name in names - set(found) if (folder / name).is_dir()):
        if not any(other.startswith(f"{name}/") for other in seeded):
            found = {other: paths for other, paths in found.items() if not other.startswith(f"{name}/")}
            found[name] = [folder / name]
    marked = {name for name in found if (of := _MARKED.fullmatch(name)) and {of[1], file_of(of[1])} & found.keys()}
    others = [path for path in others if not re.fullmatch(_NO_PIXELS, path.suffix.lower())]
    left_out = {
        "in no known image format": [path for path in others if not path.is_dir()],
        "named after another image": [path for name in marked for path in found[name] if path not in used],
        "exported earlier": [path for path in others if path.is_dir()],
    }
    notes = [f"Left out, as {why}: {_some(paths, folder)}." for why, paths in left_out.items() if paths]
    return {name: paths for name, paths in found.items() if name not in marked}, notes


def _some(paths: list[Path], folder: Path) -> str:
    names = sorted((path.relative_to(folder).as_posix() for path in paths), key=natural_order)
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


def images_to_annotate(folder: Path, notes: list[str] | None = None) -> dict[str, Path]:
    """By name, in natural order. What is left out is told in `notes`."""
    if not folder.is_dir():
        raise FileFault(f"{folder} is no folder; give a folder of images.")
    found, left_out = images_in(folder, [])
    if not found:
        raise FileFault(" ".join([f"{folder} holds no images; choose another folder.", *left_out]))
    if notes is not None:
        notes += left_out
    images = {name + file.suffix * (len(files) > 1): file for name, files in found.items() for file in files}
    return {name: images[name] for name in sorted(images, key=natural_order)}


def masks_beside(image: Path) -> Path | None:
    """Another tool's result for an image: under one of Cellpose's names, or inside an OME-Zarr."""
    suffixes = "tif", "tiff", "png", "nii", "nii.gz", "nrrd"
    endings = [f"{word}.{suffix}" for word in ("masks", "cp_masks") for suffix in suffixes] + ["seg.npy"]
    stems = image.stem.removesuffix(".ome").removesuffix(".nii"), image.stem
    names = (f"{stem}_{ending}" for ending in endings for stem in stems)
    beside = (path for name in names if (path := image.with_name(name)).is_file())
    return next(chain(beside, label_images_in(image)), None)


def file_of(name: str) -> str:
    """The name of the file, if this is that of one of its several images."""
    return re.sub("_series[0-9]+$", "", name)


def companions_in(folder: Path, word: str, images: Path, skipped: list[Path]) -> Listing:
    """By image name, the files called NAME_word, or else plain NAME if they are not the images themselves."""
    plain: Listing = {}
    marked: Listing = defaultdict(list)
    beside_images = folder.resolve() == images.resolve()
    listing, _ = _listing(folder, f"{SUFFIXES}|{_SEEDS_ONLY}" if word == "seeds" else SUFFIXES, skipped)
    for name, files in listing.items():
        if not (paths := [path for path in files if not is_other_json(path)]):
            continue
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


def _listing(folder: Path, suffixes: str, skipped: list[Path]) -> tuple[Listing, list[Path]]:
    """The files with these suffixes and the folders of DICOM, and all else."""
    with reading(folder):
        require_content(folder)
        if not folder.is_dir() or is_zarr(folder):
            raise FileFault(f"{folder} is one file, not a folder of them; use `l1plus segment` for it.")
        found: Listing = defaultdict(list)
        others = []
        for path in _walk(folder, {place.resolve() for place in (folder, *skipped)}):
            named = re.fullmatch(f"(.+?)({suffixes})", path.name, re.IGNORECASE)
            if stem := named[1] if named else path.is_dir() and _is_dicom_series(path) and path.name:
                found[str(PurePosixPath(*path.parent.relative_to(folder).parts, stem))].append(path)
            else:
                others.append(path)
    return dict(found), others


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Files, and the folders that are one thing."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name == "__MACOSX" or path.resolve() in seen:
            continue
        is_whole = path.suffix.lower() in (".zarr", ".l1plus", ".geff")
        if not path.is_dir() or is_whole or (path / EXPORT_MARK).exists() or is_ctc(path) or _is_dicom_series(path):
            yield path
        else:
            seen.add(path.resolve())
            yield from _walk(path, seen)


def _is_dicom_series(folder: Path) -> bool:
    """With neither subfolders nor other images, which would be hidden if it were taken for one image."""
    is_image = re.compile(rf".*({SUFFIXES})(?<!\.dcm)", re.IGNORECASE).fullmatch
    return not any(is_image(path.name) or path.is_dir() for path in folder.iterdir()) and holds_dicom(folder)
