"""Learns from finished objects once, and then searches any number of images."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage as ndi
from skimage import measure

from napari_l1plus._arrays.boxes import hull, outside, overlap, size_of
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._arrays.types import Array, Block, Box
from napari_l1plus._data.checks import MissingSeeds, painted_pixels
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Found, Report, summed
from napari_l1plus._model.features import Features
from napari_l1plus._model.finding import search
from napari_l1plus._model.finding.likeness import Likeness, learn
from napari_l1plus._model.finding.scene import Scene
from napari_l1plus._model.finding.tracing import Find
from napari_l1plus._model.labelling import Stopwatch, report_of
from napari_l1plus._ops.finds import found_result
from napari_l1plus._ops.image_source import ImageSource
from napari_l1plus._ops.side_by_side import each_done

if TYPE_CHECKING:
    from distributed import Client

_CRUMB = 0.1  # a piece smaller than this share of the largest of its id is no example
_SPECK = 2  # pixels, as of points, or of an image that was taken for labels
NO_EXAMPLES = "There are no examples; outline at least one object, and better three, to search for others like it."


@dataclass(frozen=True, eq=False)
class Annotated:
    """An image with what is known of it: finished objects, and the (P, 3) pixels that are painted as background."""

    source: ImageSource
    objects: Array | None = None
    background: np.ndarray | None = None
    pixel_length: float | None = None  # along the finest axis, in micrometres, if its file says
    _filtered: dict[object, Features] = field(default_factory=dict, init=False)

    def scene(self, step: float = 1.0) -> Scene:
        return replace(self.source.scene(), step=step, pixel_length=self.pixel_length, last_filtered=self._filtered)

    def marks(self) -> search.Marks:
        marks = search.Marks(None if self.objects is None else self._labels)
        return marks if self.background is None else replace(marks, background=self.background)

    def _labels(self, box: Box) -> np.ndarray:
        assert self.objects is not None
        values = np.asarray(self.objects[box[-len(self.source.shape) :]])
        return values if values.ndim == 3 else values[None]


@dataclass(frozen=True, eq=False)
class Finder:
    """What the examples of some images teach. It holds no image, so it is small enough to send to every worker."""

    studies: tuple[search.Study, ...]
    likeness: Likeness
    axes: int

    @classmethod
    def taught_by(cls, image: Annotated, earlier: Finder | None = None) -> Finder:
        """The image's examples, with those that an `earlier` finder has seen."""
        boxes = [] if image.objects is None else object_boxes(image.objects)
        if not boxes:
            raise MissingSeeds(NO_EXAMPLES)
        if np.median([size_of(box) for _, box in boxes]) <= _SPECK:
            raise ValueError(
                "The examples are mostly single pixels; outline whole objects, and give the image before its labels."
            )
        if earlier:
            earlier.check(image.source)
        studies = earlier.studies if earlier else ()
        studies = *studies, search.study(image.scene(), image.marks(), boxes, studies)
        return cls(studies, learn([each.parts for each in studies], image.source.channel_count), image.source.long_axes)

    def after(self, earlier: Finder | None) -> Finder:
        """With the examples of another finder, for the same kind of image."""
        if earlier is None:
            return self
        studies = *earlier.studies, *self.studies
        return replace(self, studies=studies, likeness=learn([each.parts for each in studies], self.likeness.channels))

    def slim(self) -> Finder:
        """Without its training samples: smaller to send to a worker, but it cannot be refitted."""
        return replace(self, studies=tuple(study._replace(parts=[]) for study in self.studies))

    def check(self, source: ImageSource) -> None:
        source.check_like(self.axes, self.likeness.channels, "examples")

    def find(self, image: Annotated, options: Options, *, own: bool = False, client: Client | None = None) -> Found:
        """`own` says that this is the image that last taught the finder. A `client` searches tiles side by side."""
        self.check(image.source)
        watch = Stopwatch()
        with watch("learning"):
            plan = search.plan(
                image.scene(), image.marks(), self.likeness, self.studies, self.studies[-1] if own else None
            )
        tiles = search.tiles_of(image.scene(plan.step))
        searched = each_done("searching", partial(_search, image, plan, options), tiles, len(tiles), client)
        finds, reports = zip(*searched, strict=True)
        report = summed([report for report in reports if report.objects] or reports)
        report = replace(report, seconds=watch.seconds | report.seconds)
        return found_result(image.source, image.objects, finds, report, options)


def object_boxes(labels: Array) -> list[tuple[int, Box]]:
    """The id and the box of each object, by rising id. A mask of several objects in one value is taken apart."""
    pieces: dict[int, list[tuple[Box, int]]] = defaultdict(list)
    for box, block in filled_blocks(labels):
        where, values = painted_pixels(block, "examples")
        numbered = np.zeros(block.shape, np.int32)
        numbered.reshape(-1)[where] = np.unique(values).searchsorted(values) + 1
        numbered = measure.label(numbered)
        _, firsts, sizes = np.unique(numbered.reshape(-1)[where], return_index=True, return_counts=True)
        for value, size, tight in zip(values[firsts].tolist(), sizes.tolist(), ndi.find_objects(numbered), strict=True):
            tight, known = outside(tight, box), pieces[value]
            around, cut = tuple(slice(side.start - 1, side.stop + 1) for side in tight), []
            if overlap(around, box) != around:  # it may go on in a block that was read before
                cut = [piece for piece in known if overlap(around, piece[0]) and overlap(piece[0], box) != piece[0]]
                known[:] = [piece for piece in known if piece not in cut]
            known.append((hull([tight, *(each for each, _ in cut)]), size + sum(size for _, size in cut)))
    return [
        (value, _three(box, slice(0, 1)))
        for value, known in sorted(pieces.items())
        for largest in [max(size for _, size in known)]
        for box, size in known
        if size >= _CRUMB * largest
    ]


def places_of(blocks: Iterable[Block]) -> np.ndarray:
    """The (P, 3) indices of the non-zero pixels."""
    places = [np.argwhere(values) + [side.start for side in box] for box, values in blocks]
    return np.vstack([np.empty((0, 3), np.int64), *(np.pad(each, [(0, 0), (3 - each.shape[1], 0)]) for each in places)])


def _search(image: Annotated, plan: search.Plan, options: Options, tile: Box) -> tuple[list[Find], Report]:
    watch = Stopwatch()
    with watch("searching"):
        finds, solves = search.search(image.scene(plan.step), image.marks(), plan, tile, options)
    return finds, report_of(solves, options, watch, "learnt", len(finds))


def _three(values: Sequence, filler: object) -> tuple:
    return (filler,) * (3 - len(values)) + tuple(values)
