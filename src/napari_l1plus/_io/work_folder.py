"""Pair the images of a folder with their saved work. Names give the candidates, and fingerprints decide."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain, count
from operator import itemgetter
from pathlib import Path

from napari_l1plus._data.kinds import Kind
from napari_l1plus._io.fingerprints import file_digest
from napari_l1plus._io.image_references import RecordedImage
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.saved_work import SUFFIX, Summary, is_saved_work, read_summary


@dataclass(frozen=True)
class ImageWork:
    """Where an image's work is or will be saved, and how far it has come."""

    folder: Path
    count: int = 0  # of its objects
    unfinished: bool = False  # whether it has more to commit
    is_doubtful: bool = False  # whether it cannot be read, or was drawn on another image
    kinds: tuple[Kind, ...] = ()
    automatic: frozenset[str] = frozenset()  # the kinds that a run on the folder made, which are yet to be reviewed

    @property
    def is_done(self) -> bool:
        return self.count > 0 and not (self.unfinished or self.is_doubtful or self.automatic)

    @staticmethod
    def read(folder: Path, image: Path) -> ImageWork:
        if (summary := _summary(folder)) is None:
            return ImageWork(folder, is_doubtful=is_saved_work(folder))
        differs = summary.image is not None and not summary.image.fits(image)
        return ImageWork(folder, summary.object_count, summary.uncommitted, differs, summary.kinds, summary.automatic)


def pair_work(images: Mapping[str, Path], work_folder: Path) -> dict[str, ImageWork]:
    """By image name. One with no work gets NAME.l1plus, or NAME (2).l1plus if another image's work has that name."""
    parents = {(work_folder / name).parent for name in images}
    folders = sorted(folder for parent in parents for folder in parent.glob(f"*{SUFFIX}") if is_saved_work(folder))
    summaries = {folder: _summary(folder) for folder in folders}
    by_name = defaultdict(list)
    for folder in folders:
        by_name[folder.with_suffix("")].append(folder)
        if numbered := re.fullmatch(r"(.+) \([0-9]+\)", folder.stem):
            by_name[folder.with_name(numbered[1])].append(folder)
    fitting, doubtful = [], []
    for name, image in images.items():
        # A second image of the same name adds its suffix to both, and takes it away again when it goes.
        spellings = dict.fromkeys([name, name.removesuffix(image.suffix), name + image.suffix])
        for folder in chain.from_iterable(by_name[work_folder / spelling] for spelling in spellings):
            recorded = summary.image if (summary := summaries[folder]) else None
            candidate = not (recorded and recorded.is_at(image)), name, folder  # the file that it names comes first
            if recorded is None or recorded.fits(image):
                fitting.append(candidate)
            elif _was_replaced_by(recorded, image):
                doubtful.append(candidate)
    paired: dict[str, Path] = {}
    taken: set[Path] = set()

    def renamed() -> Iterator[tuple[bool, str, Path]]:
        for folder, summary in summaries.items():
            if folder not in taken and (recorded := summary and summary.image) and (path := recorded.image.path):
                fingerprint = recorded.image.fingerprint
                for name, image in images.items() if not fingerprint.fits(path, recorded.image.series) else ():
                    if name not in paired and fingerprint.has_size_of(image) and fingerprint.file == digest_of(image):
                        yield True, name, folder

    digest_of, first_place = cache(file_digest), itemgetter(0)
    for _, name, folder in chain(sorted(fitting, key=first_place), renamed(), sorted(doubtful, key=first_place)):
        if name not in paired and folder not in taken:
            taken.add(paired.setdefault(name, folder))
    for name in (name for name in images if name not in paired):
        free = (work_folder / (name + f" ({number})" * (number > 1) + SUFFIX) for number in count(1))
        taken.add(paired.setdefault(name, next(each for each in free if each not in summaries and each not in taken)))
    return {name: ImageWork.read(paired[name], image) for name, image in images.items()}


def _was_replaced_by(recorded: RecordedImage, image: Path) -> bool:
    """Whether the work's own image lay in the same folder, and its labels could lie on this one."""
    with suppress(ValueError):
        if any(place.parent.resolve() == image.parent.resolve() for place in recorded.places):
            return {*recorded.image.shape} - {1} <= {*open_raster(image, recorded.image.series).shape, 3}
    return False


def _summary(folder: Path) -> Summary | None:
    with suppress(ValueError):
        return read_summary(folder)
    return None
