"""Outline all kinds of a recipe on one image. The widget's Run on the folder and `--like` both come here."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_l1plus._arrays.boxes import shape_of
from napari_l1plus._arrays.labels import highest_label, label_type, pieces
from napari_l1plus._arrays.sparse import filled_blocks, zeros
from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import JobInputs, channel_count, completed, with_channels
from napari_l1plus._batch.lesson import plain_frame
from napari_l1plus._batch.recipe import KindLesson, Recipe
from napari_l1plus._batch.region_job import label_regions
from napari_l1plus._batch.run_job import Outcome, check_against, write_outcome
from napari_l1plus._batch.run_search import NeedsCluster, portable
from napari_l1plus._data.axes import SPACE, Frame, without
from napari_l1plus._data.kinds import Kind, judged_as, match_of, named_as, working_order
from napari_l1plus._data.result import Report
from napari_l1plus._io import limits
from napari_l1plus._io.annotation import Annotation, annotations_of
from napari_l1plus._io.csv_text import write_features
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.fingerprints import Fingerprint, file_digest, stored_pixels_digest
from napari_l1plus._io.image_axes import as_image
from napari_l1plus._io.image_references import ImageReference
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.raster import Axis, Raster
from napari_l1plus._io.saved_work import SavedWork, load_work
from napari_l1plus._ops import edit
from napari_l1plus._ops.find import search_options
from napari_l1plus._ops.frames import FrameCache, FrameResults, Hyperstack, frame_box, seed_values, segment_frames
from napari_l1plus._ops.growing import growth_seeds, wider_readings
from napari_l1plus._ops.measure import basic_measures

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

TABLES = {"objects": "csv", "regions": "regions", "images": "images"}  # by the role of each, its part of an export
_OF_THE_IMAGE = "axes", "placement", "scope"  # what all kinds have alike under `widget`


class ImageRun:
    """One image, whose `work` is filled in kind by kind. Objects that the user has committed are kept as they are."""

    def __init__(self, job: Job, recipe: Recipe, work: SavedWork | None, client: Client | None = None) -> None:
        assert job.image
        self._job = replace(job, image=job.image.absolute(), mask=job.mask and job.mask.absolute())  # for the workers
        self._recipe, self._client = recipe, client
        self.inputs = _open_image(job, recipe)
        work = None if work is None or all(each.is_automatic for each in work.kinds) else work
        self._work = work or _blank_work(self.inputs)
        self._kinds = self._kinds_of(work)
        self.reports: dict[Frame, Report] = {}
        self.continuous: Array | None = None  # of the first kind, if it is regions and the job writes that

    @property
    def missing(self) -> dict[int, KindLesson]:
        """By their places, the kinds that are still to be outlined."""
        places = ((match_of(each.kind, [own.kind for own in self._kinds]), each) for each in self._recipe.lessons)
        return {at: lesson for at, lesson in places if at is not None and self._kinds[at].objects is None}

    def outline(self) -> SavedWork:
        """It raises `NeedsCluster` if the image is large and there is no client."""
        work, kinds = self._work, self._kinds
        if self._client is None and math.prod(without("T", work.axes, work.seeds.shape)) > limits.WHOLE_PIXELS:
            raise NeedsCluster
        (image,) = annotations_of("", replace(work, other_kinds=()))
        lessons = self.missing
        for place in working_order([each.kind for each in kinds]):
            own = kinds[place]
            if place in lessons:
                parent = next((each.objects for each in kinds if each.kind.name == own.kind.parent), None)
                labels = self._labels(lessons[place], own, image, parent)
                widget = own.widget | {"is_committed": own.kind.is_regions}
                kinds[place] = replace(
                    own, objects=labels, features=_table(own, labels, image), widget=widget, is_automatic=True
                )
        return replace(kinds[0], other_kinds=tuple(kinds[1:]))

    def _kinds_of(self, work: SavedWork | None) -> list[SavedWork]:
        """The image's own, by the recipe's names and rules; and after them the recipe's others, with no work yet."""
        wanted, kinds = self._recipe.kinds, work.kinds if work else []
        named = judged_as(named_as([each.kind for each in kinds], wanted), wanted)
        kinds = [replace(each, kind=kind) for each, kind in zip(kinds, named, strict=True)]
        for lesson in self._recipe.lessons:
            if (at := match_of(lesson.kind, named)) is None:
                kinds.append(_blank_kind(self._work, lesson))
            elif kinds[at].is_automatic:
                kinds[at] = _blank_kind(self._work, lesson)
            elif kinds[at].objects is None:
                kinds[at] = replace(kinds[at], kind=lesson.kind, options=lesson.options)
        return kinds

    def _labels(self, lesson: KindLesson, own: SavedWork, image: Annotation, parent: Array | None) -> Array:
        kind, axes, stack = own.kind, image.axes, _stack_of(self.inputs, lesson.kind)
        if (stack.label_axes, stack.shape) != (axes, image.objects.shape):
            raise FileFault(f"The work on {self._job.image} reads its axes otherwise than the examples; correct them.")
        frames = list(np.ndindex(without(SPACE, axes, stack.shape)))
        if kind.parent and not (frames := [] if parent is None else list(seed_values(parent, axes))):
            return zeros(stack.shape, np.uint16)
        if self._client is not None:
            reading = replace(self._recipe, lessons=(KindLesson(lesson.kind, lesson.options),))
            stack = portable(stack, partial(_reopened_stack, self._job, reading))
        mask = own.other_labels.get("mask") if stack.mask is None else stack.mask
        stack = replace(stack, spacing=image.spacing, mask=mask).narrowed(replace(kind, channels=()), parent)
        if lesson.regions:
            found, arrays = label_regions(stack, own.seeds, lesson.options, lesson.regions, self._job, (), self._client)
            self.reports = self.reports or found.reports
            self.continuous = arrays.get("continuous") if lesson is self._recipe.lessons[0] else self.continuous
            return arrays["labels"]
        if parent is not None and kind.pieces_of:
            from napari_l1plus._ops.region_table import region_objects  # slow to import

            return region_objects(parent, axes, kind.pieces_of)
        if parent is not None and kind.grown_from:
            return self._grown(lesson, stack, parent)
        return self._found(lesson, stack, frames)

    def _found(self, lesson: KindLesson, stack: Hyperstack, frames: list[Frame]) -> Array:
        """Numbered from 1 through all frames, as commits would number them."""
        assert lesson.finder
        options = search_options(lesson.options.changed(threshold=lesson.find_threshold, model="auto"))
        grid, objects, highest = Raster([self._work.seeds], self._work.grid), zeros(stack.shape, np.uint32), 0
        for frame in frames:
            found = lesson.finder.find(plain_frame(grid, stack, frame), options, client=self._client)
            self.reports.setdefault(frame, found.report)
            offset = highest
            for box, values in filled_blocks(found.labels):
                box, highest = frame_box(stack.label_axes, frame, box), max(highest, offset + int(values.max()))
                labels = np.where(values, values.astype(label_type(highest)) + offset, 0)
                objects[box] = labels.reshape(shape_of(box))
        return objects.astype(label_type(highest)) if isinstance(objects, np.ndarray) else objects

    def _grown(self, lesson: KindLesson, stack: Hyperstack, nuclei: Array) -> Array:
        axes, options = stack.label_axes, lesson.options.changed(background=1, infer_background=True)
        seeds, hints = growth_seeds(nuclei, None, axes, 2)
        solve = partial(segment_frames, stack, seeds, options, elsewhere=lesson.examples, cache=FrameCache())
        results = solve(readings=wider_readings(seeds, solve()))
        self.reports = self.reports or results.reports
        cells = zeros(stack.shape, label_type(highest_label(nuclei)))
        shown = results.labels(options.cutoff, seeds.dtype, axes)
        edit.apply(cells, edit.commit(cells, pieces(shown, axes), axes, seeds, hints)[0])
        return cells


def run_recipe(job: Job, recipe: Recipe, earlier: Collection[str] = (), client: Client | None = None) -> dict[str, Any]:
    """As `run_job`. A large image needs a `client`."""
    return write_outcome(job, earlier, partial(_outcome, job, recipe, client))


def labels_role(kind: Kind, kinds: list[Kind]) -> str:
    return "labels" if kind.name == kinds[0].name else f"{kind.file_name}_labels"


def _outcome(job: Job, recipe: Recipe, client: Client | None) -> Outcome:
    from napari_l1plus._io.export import table_writers
    from napari_l1plus._io.result_tables import Measurer  # pandas is slow to import

    assert job.image
    if job.continuous and not recipe.kinds[0].is_regions:
        raise ValueError("Objects with kinds, classes or filters have no continuous labels; leave out --continuous.")
    folder = recipe.works.get((job.image.resolve(), open_raster(job.image, job.series).series))
    run = ImageRun(job, recipe, load_work(folder, job.image) if folder else None, client)
    check_against(job, run.inputs)
    work, names = run.outline(), [kind.name for kind in recipe.kinds]
    annotations = [each for each in annotations_of(job.image.stem, work) if each.kind.name in names or not job.kind]
    mask = run.inputs.layers.get("mask")
    tables = Measurer().tables([each if mask is None else replace(each, mask=mask) for each in annotations])
    by_name = {table.annotation.kind.name: table for table in tables}
    arrays = {labels_role(kind, recipe.kinds): by_name[kind.name].filtered().objects for kind in recipe.kinds}
    arrays = {role: labels for role, labels in arrays.items() if role in job.outputs}
    if job.continuous:
        arrays["continuous"] = arrays["labels"] if run.continuous is None else run.continuous
    parts, empty = table_writers(tables), partial(write_features, columns={"index": []})
    writers = {role: parts.get(part, empty) for role, part in TABLES.items() if role in job.outputs}
    if job.objects and not job.more and recipe.kinds[0].is_regions:  # the one table of `l1plus segment`
        writers["objects"] = parts.get("regions", empty)
    counts = [
        name if table.annotation.kind.is_regions else f"{table.kept.sum()} {name}" for name, table in by_name.items()
    ]
    notices = tuple(text for table in tables for text in table.notices)
    found = FrameResults(replace(run.inputs.hyperstack(), windowed=False), {}, run.reports, {}, notices)
    highest = max(highest_label(labels) for role, labels in arrays.items() if role != "continuous")
    return Outcome(run.inputs, found, arrays, highest, f"Found {', '.join(counts)}.", writers=writers)


def _open_image(job: Job, recipe: Recipe) -> JobInputs:
    """Read as the teachers' images were. It takes their pixel size if its file states none, or the same as theirs."""

    def fits(axes: str, shape: tuple[int, ...]) -> int:
        return int((shape[axes.index("C")] if "C" in axes else 1) == recipe.channels)

    assert job.image
    stored = open_raster(job.image, job.series)
    is_alike = len(recipe.axes or "") == len(stored.squeezed().shape) and "C" not in stored.axes
    image = as_image(job.image, stored, job.axes or (recipe.axes if is_alike else None), fits)
    if recipe.channels not in (0, channel_count(image)):
        raise FileFault(
            f"{job.image} has {channel_count(image)} channel(s), but the examples have {recipe.channels}; "
            "give both the same channels."
        )
    image = image.with_axes([Axis("T")])  # the widget numbers the frames, unless it is told their interval
    is_unstated = not any(axis.step for axis in image.space) or _sizes(image.space) == _sizes(recipe.stated)
    sized = (axis for axis in recipe.grid if axis.step and (is_unstated or axis.letter == "T"))
    image = image.with_axes(replace(axis, origin=0.0) for axis in sized)
    inputs = JobInputs(image, np.zeros(()), recipe.lessons[0].options, [job.image, *image.files], list(image.notes))
    inputs.seeds = Patchwork(inputs.hyperstack().shape, np.uint8, [])
    return completed(job, inputs)


def _sizes(axes: Sequence[Axis]) -> list[tuple[float | None, str | None]]:
    return [(axis.step, axis.unit) for axis in axes]


def _blank_work(inputs: JobInputs) -> SavedWork:
    image, path = inputs.image, inputs.sources[0].absolute()
    grid, name = without("C", image.axes, image.grid), path.name.split(".ome.")[0].removesuffix(path.suffix)
    fingerprint = Fingerprint(file_digest(path), stored_pixels_digest(path, image.series))
    layer = {"role": "image", "name": name, "shape": image.shape, "rgb": image.rgb, "series": image.series}
    return SavedWork(
        zeros(inputs.seeds.shape, np.uint16),
        image.axes.replace("C", ""),
        images=(ImageReference(name, path, image.shape, 0, image.series, fingerprint),),
        image_axes=image.axes,
        scale=tuple(axis.scale for axis in grid),
        translate=tuple(axis.origin for axis in grid),
        units=tuple(axis.unit for axis in grid),
        widget={"layers": [layer], "axes": image.axes[: len(image.axes) - image.rgb]},
    )


def _blank_kind(work: SavedWork, lesson: KindLesson) -> SavedWork:
    shared = {key: getattr(work, key) for key in ("images", "image_axes", "scale", "translate", "units", "affine")}
    widget = {key: value for key, value in work.widget.items() if key in _OF_THE_IMAGE}
    widget["layers"] = [layer for layer in work.widget.get("layers", ()) if layer["role"] in ("image", "channels")]
    widget["find_threshold"] = lesson.find_threshold
    seeds = zeros(work.seeds.shape, np.uint16)
    return SavedWork(seeds, work.axes, options=lesson.options, widget=widget, kind=lesson.kind, **shared)


def _stack_of(inputs: JobInputs, kind: Kind) -> Hyperstack:
    if kind.channels:
        inputs = replace(inputs, image=with_channels(inputs.image, kind.picked(range(channel_count(inputs.image)))))
    return replace(inputs.hyperstack(), windowed=None)


def _reopened_stack(job: Job, recipe: Recipe) -> Hyperstack:
    return _stack_of(_open_image(job, recipe), recipe.kinds[0])


def _table(work: SavedWork, labels: Array, image: Annotation) -> pd.DataFrame | None:
    """The columns that a commit would give the objects' layer."""
    import pandas as pd

    if work.kind.is_regions:
        return None
    to_world, size = Raster([labels], work.grid).to_world(""), math.prod(image.spacing)
    return pd.DataFrame(basic_measures(labels, image.channels, image.axes, to_world, size, image.unit))
