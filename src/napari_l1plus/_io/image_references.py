"""How saved work refers to its images, and finds them again after they were moved, renamed or replaced."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from napari_l1plus._io.fingerprints import Fingerprint, file_digest


@dataclass(frozen=True)
class ImageReference:
    name: str
    path: Path | None = None
    shape: tuple[int, ...] = ()
    channel: int = 0  # which of the layers that its file was split into
    series: int | None = None  # which of the file's positions, scenes or wells
    fingerprint: Fingerprint = field(default_factory=Fingerprint)
    differs: bool = False  # whether the file at `path` turned out to hold another image

    def entry(self, folder: Path) -> dict[str, Any]:
        """For the manifest of a save in this folder."""
        absolute = relative = None
        if self.path is not None:
            absolute = Path(os.path.abspath(self.path)).as_posix()
            with suppress(ValueError):  # on another drive
                relative = Path(os.path.relpath(absolute, folder)).as_posix()
        entry = {**asdict(self), "path": absolute, "relative_path": relative}
        del entry["differs"]
        return entry


@dataclass(frozen=True)
class RecordedImage:
    """An entry of a manifest. The place relative to the work comes first, since the two are usually moved together."""

    image: ImageReference
    places: tuple[Path, ...]
    folder: Path

    @staticmethod
    def of(entry: dict[str, Any], folder: Path) -> RecordedImage:
        places = [Path(os.path.abspath(folder / entry[key])) for key in ("relative_path", "path") if entry.get(key)]
        path = next(filter(os.path.exists, places), places[-1] if places else None)
        details = tuple(entry["shape"]), entry.get("channel", 0), entry.get("series")
        image = ImageReference(entry["name"], path, *details, Fingerprint(**entry.get("fingerprint", {})))
        return RecordedImage(image, tuple(places), folder)

    def is_at(self, file: Path) -> bool:
        return self.image.path is not None and self.image.path.resolve() == file.resolve()

    def fits(self, file: Path) -> bool:
        """Work with no fingerprint is believed, unless the file that it names is there and is another."""
        if self.image.fingerprint:
            return self.image.fingerprint.fits(file, self.image.series)
        return self.is_at(file) or not any(map(os.path.exists, self.places))

    def at(self, file: Path) -> ImageReference:
        """A layer that was named after its file takes the new name."""
        image, file = self.image, Path(os.path.abspath(file))
        name = _stem(file) if image.path and image.name == _stem(image.path) else image.name
        return replace(image, name=name, path=file, differs=not self.fits(file))

    def located(self) -> ImageReference:
        """At the file that has its fingerprint: where it was, named as the work is, or else beside either."""
        image = self.image
        if image.path is None or not image.fingerprint:
            return image
        for place in filter(os.path.exists, self.places):
            if not (found := self.at(place)).differs:
                return found
        nearby: list[Path] = []
        for parent in dict.fromkeys(place.parent for place in (*self.places, Path(os.path.abspath(self.folder)))):
            with suppress(OSError):
                nearby += sorted(file for file in parent.iterdir() if file.suffix != self.folder.suffix)
        namesakes = (file for file in nearby if self.folder.stem in (file.name, _stem(file)) and self.fits(file))
        copies = (file for file in nearby if image.fingerprint.has_size_of(file))
        file = next(namesakes, None) or next((at for at in copies if file_digest(at) == image.fingerprint.file), None)
        return self.at(file) if file else replace(image, differs=image.path.exists())


def _stem(file: Path) -> str:
    return file.stem.removesuffix(".ome")
