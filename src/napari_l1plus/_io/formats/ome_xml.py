"""The OME header of a TIFF, which may describe many images in many files, or lie in a companion file."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import tifffile

from napari_l1plus._io.faults import FileFault, damaged
from napari_l1plus._io.limits import check_planes
from napari_l1plus._io.raster import StepSizes

_HEADERS = (".ome", ".xml")


@dataclass(frozen=True, eq=False)
class OmeImage:
    root: ElementTree.Element
    element: ElementTree.Element
    path: Path  # of the file that was opened
    companion: tuple[Path, ...]  # the file of its header, if that holds nothing else

    @property
    def name(self) -> str:
        stage = self.element.find("{*}StageLabel")
        return self.element.get("Name") or ("" if stage is None else stage.get("Name", ""))

    @property
    def pixels(self) -> dict[str, str]:
        return next(self.element.iterfind("{*}Pixels")).attrib

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(channel.get("Name", "") for channel in self.element.iterfind("{*}Pixels/{*}Channel"))

    @property
    def steps(self) -> StepSizes:
        get = self.pixels.get
        steps: StepSizes = {x: (get(f"PhysicalSize{x}"), get(f"PhysicalSize{x}Unit", "µm")) for x in "ZYX"}
        return steps | {"T": (get("TimeIncrement"), get("TimeIncrementUnit", "s"))}

    @property
    def files(self) -> tuple[Path, ...]:
        """Those that hold its planes. A file knows its own UUID, so it may have been renamed."""
        found = (data.find("{*}UUID") for data in self.element.iterfind("{*}Pixels/{*}TiffData"))
        names = (None if each is None or each.text == self.root.get("UUID") else each.get("FileName") for each in found)
        return tuple(dict.fromkeys(self.path.parent / name if name else self.path for name in names))

    def size(self, letters: str = "TZCYX") -> int:
        return math.prod(int(self.pixels.get(f"Size{letter}", 1)) for letter in letters)

    def header(self) -> str:
        """With this image alone, so that tifffile neither takes another for it nor opens the files of others."""
        root = copy.copy(self.root)
        root[:] = [each for each in root if each is self.element or not each.tag.endswith("Image")]
        return ElementTree.tostring(root, encoding="unicode")


def ome_images(path: Path, header: str | bytes) -> list[OmeImage]:
    """All that have pixels in some TIFF. A header that does not parse has none, and is ignored as tifffile does."""
    try:
        root = ElementTree.fromstring(header)
    except ElementTree.ParseError:
        return []
    source = path
    if (link := root.find("{*}BinaryOnly")) is not None:
        own, source = root.get("UUID", ""), path.parent / link.get("MetadataFile", "")
        root = ElementTree.fromstring(_companion(path, source))
        root.set("UUID", own)
    # Some programs copy one header into every file of a set, with the UUID of the first.
    if named := [each.text for each in root.iterfind(".//{*}UUID") if each.get("FileName") == path.name and each.text]:
        root.set("UUID", named[0])
    companion = (source,) * (source.suffix.lower() in _HEADERS)
    images = [image for each in root.iterfind("{*}Image") if (image := OmeImage(root, each, path, companion)).files]
    for image in images:
        check_planes(path, [image.size("TZC")])  # tifffile would make a list of them all
    return images


def _companion(path: Path, companion: Path) -> str | bytes:
    if not companion.is_file():
        raise FileFault(f"{path} is part of a set that {companion.name} describes; put that file beside it.")
    if companion.suffix.lower() in _HEADERS:
        return companion.read_bytes()
    if header := tifffile.tiffcomment(companion):
        return header
    raise damaged(companion, "it has no OME header")
