"""A job's input files, opened and checked against one another."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from napari_l1plus._arrays.labels import highest_label
from napari_l1plus._arrays.sparse import stacked
from napari_l1plus._arrays.types import Array, Block
from napari_l1plus._arrays.views import Intersection, split_channels
from napari_l1plus._batch.job import Job
from napari_l1plus._data.axes import NO_FIT, SPACE, labels_fit, without
from napari_l1plus._data.checks import relative_spacing
from napari_l1plus._data.examples import Example
from napari_l1plus._data.kinds import Kind
from napari_l1plus._data.options import Options
from napari_l1plus._io import limits, units
from napari_l1plus._io.drawings import Drawing
from napari_l1plus._io.drawn_examples import examples_on
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.image_axes import as_image, guarded
from napari_l1plus._io.images import list_series, open_raster, series_notes
from napari_l1plus._io.orientation import turned_like
from napari_l1plus._io.raster import Axis, Raster, plain_grid
from napari_l1plus._io.saved_layers import open_layer, saved_layers
from napari_l1plus._io.saved_work import SUFFIX, SavedWork, is_saved_work, load_work
from napari_l1plus._io.seed_files import read_drawing
from napari_l1plus._io.seed_images import SeedImage
from napari_l1plus._ops.frames import Hyperstack
from napari_l1plus._ops.markers import as_objects, count_markers, separated


@dataclass(eq=False)
class JobInputs:
    """`seeds` and the `layers` (such as the mask) lack the image's channels, and perhaps its frames."""

    image: Raster
    seeds: Array
    options: Options
    sources: list[Path]  # of the image
    notes: list[str]  # on how the files were read
    warnings: tuple[str, ...] = ()
    layers: dict[str, Array] = field(default_factory=dict)
    saved_spacing: tuple[float, ...] | None = None
    elsewhere: tuple[Example, ...] = ()
    bounds: dict[int, Block] = field(default_factory=dict)
    readings: Mapping[int, int] = field(default_factory=dict)
    lineage: dict[int, int] = field(default_factory=dict)
    reopened: Mapping[int, int] = field(default_factory=dict)
    is_saved_work: bool = False
    objects: Array | None = None  # the committed ones of saved work
    classes: dict[int, str] = field(default_factory=dict)  # of examples from a file of shapes
    names_its_objects: bool = False  # so that one in several pieces is no binary mask
    kind: Kind = field(default_factory=Kind)

    @cached_property
    def highest_object(self) -> int:
        return 0 if self.objects is None else highest_label(self.objects)

    def hyperstack(self) -> Hyperstack:
        image = self.image
        # The size alone decides, so that the same pixels give the same labels in every format.
        pixels, values = (math.prod(without(letters, image.axes, image.shape)) for letters in ("CT", "T"))
        windowed = pixels > limits.WHOLE_PIXELS or values > limits.WHOLE_VALUES
        mask, boundary_map = self.layers.get("mask"), self.layers.get("boundary_map")
        return Hyperstack(image.data, image.axes, self.saved_spacing or image.spacing, mask, boundary_map, windowed)


def open_inputs(job: Job) -> JobInputs:
    assert job.seeds
    saved = is_work(job.seeds)
    work = load_work(job.seeds).of_kind(job.kind) if saved else None
    inputs = completed(job, _from_work(job, job.seeds, work) if work else _from_files(job, job.seeds))
    if work:
        _narrow(inputs, job, work)
    axes = inputs.image.axes.replace("C", "")
    axes = axes if len(axes) == len(inputs.seeds.shape) else axes.replace("T" if "T" in axes else "Z", "")
    background = None if job.link else inputs.options.background
    if job.separate:
        inputs.seeds, inputs.classes = separated(inputs.seeds, axes, background), {}  # the ids are new
    elif not (saved or inputs.names_its_objects or job.regions):
        if job.as_examples and (objects := as_objects(inputs.seeds, axes, background)) is not inputs.seeds:
            inputs.seeds, what = objects, "object" if job.link else "example"
            inputs.warnings += (f"{job.seeds.name} has only one value, so each of its pieces became an {what}.",)
        elif (markers := count_markers(inputs.seeds, axes, background)) > 1:
            inputs.warnings += (f"{markers} separate markers have one value; give --separate to make each an object.",)
    return inputs


def is_work(path: Path | None) -> bool:
    return path is not None and (is_saved_work(path) or path.suffix == SUFFIX)


def completed(job: Job, inputs: JobInputs) -> JobInputs:
    """With the spacing, the mask and the boundary map that the job gives."""
    inputs.notes[:0] = series_notes(inputs.sources[0], inputs.image)
    for role, path in (("mask", job.mask), ("boundary_map", job.boundary_map)):
        if path is not None:
            name = f"{role.replace('_', ' ')} in {path}"
            raster = guarded(path, _companion(path, job, inputs.image))
            inputs.layers[role] = _on_image(raster, name, inputs.image)
            inputs.notes += [*raster.notes, *series_notes(path, raster)]
    if job.spacing is not None:
        relative_spacing(job.spacing, len(inputs.image.space))
        inputs.image, inputs.saved_spacing = inputs.image.with_spacing(job.spacing), None
    if any(axis.unit for axis in inputs.image.space) and not all(axis.step for axis in inputs.image.space):
        inputs.notes.append("The image gives no size for some axis; give --spacing unless its voxels are cubes.")
    return inputs


def channel_count(raster: Raster) -> int:
    return raster.shape[raster.axes.index("C")] if "C" in raster.axes else 1


def with_channels(image: Raster, channels: Sequence[int]) -> Raster:
    grid, parts = without("C", image.axes, image.grid), split_channels(image.data, image.axes)
    names = tuple(image.channel_names[at] for at in channels) if image.channel_names else ()
    data = stacked([parts[at] for at in channels])
    return replace(image, levels=[data], grid=(Axis("C"), *grid), rgb=False, channels=names)


def channels_in_file(work: SavedWork) -> tuple[tuple[int, ...], int]:
    """Which channels of its image's file a kind uses, and how many that has; or none and 0, if that is not a choice."""
    layers = [layer for layer in saved_layers(work) if layer.role in ("image", "channels")]
    first = layers[0] if layers else None
    if not (first and first.path and first.shape) or any(each.path != first.path for each in layers):
        return (), 0
    count = math.prod(open_raster(first.path, first.series).shape) // math.prod(first.shape)
    if count > 1 and not first.rgb:  # the file was split into layers
        return tuple(work.kind.picked([layer.rank for layer in layers])), count
    return (
        (work.kind.channels, math.prod(first.shape) // math.prod(work.seeds.shape)) if work.kind.channels else ((), 0)
    )


def _narrow(inputs: JobInputs, job: Job, work: SavedWork) -> None:
    """To the kind's own channels, and to what it lies within."""
    kind, count = work.kind, channel_count(inputs.image)
    if kind.channels:
        in_file, expected = channels_in_file(work) if job.image else ((), 0)
        inputs.image = with_channels(inputs.image, in_file if expected == count else kind.picked(range(count)))
    if kind.within and (holders := work.of_kind(kind.within).objects) is not None:
        holders, mask = _saved_on(inputs.image, Path(kind.within), work, holders), inputs.layers.get("mask")
        inputs.layers["mask"] = holders if mask is None else Intersection(holders, _on_each_frame(mask, holders))
    if work.other_kinds:
        inputs.notes.append(f"Kind: {kind.name}." + " Give --kind for another." * (job.kind is None))
    inputs.kind = kind


def _on_each_frame(mask: Array, like: Array) -> Array:
    return mask if mask.shape == like.shape else np.broadcast_to(np.asarray(mask), like.shape)


def _saved_on(image: Raster, path: Path, work: SavedWork, labels: Array) -> Array:
    return SeedImage(path, Raster([labels], plain_grid(work.axes)).squeezed()).on(image)[0]


def _from_files(job: Job, path: Path) -> JobInputs:
    if job.image is None:
        raise FileFault(f"{path} is not saved work; give the image, then the seeds.")
    options = Options().changed(**job.options)
    stored = open_raster(job.image, job.series)
    source = read_drawing(path, options.background, job.seed_units, job.image) or SeedImage(
        path, _companion(path, job, stored).squeezed(), options.background, job.background_colour
    )

    def fits(axes: str, shape: tuple[int, ...]) -> int:
        """A short axis that the seeds lack may be channels, but not if it is all that there is to track along."""
        return NO_FIT if job.tracks and not {*"TZ"} & {*axes} else source.fits(axes, shape)

    image = as_image(job.image, stored, job.axes, fits)
    canvas = image
    if job.tracks and "T" not in image.axes and not source.fits(image.axes, image.shape):  # seeds of the first slice
        canvas = replace(image, grid=tuple(Axis("T") if axis.letter == "Z" else axis for axis in image.grid))
    sources = [job.image, *image.files]
    if isinstance(source, Drawing) and job.as_examples:
        seeds, notes, warnings, classes = examples_on(source, canvas)
        return JobInputs(image, seeds, options, sources, notes, warnings, classes=classes, names_its_objects=True)
    seeds, notes, warnings = source.on(canvas)
    if isinstance(source, SeedImage):
        notes += series_notes(path, source.raster)
    return JobInputs(image, seeds, options, sources, [*image.notes, *notes], warnings)


def _companion(path: Path, job: Job, image: Raster) -> Raster:
    """Seeds, a mask or a map, in the image's orientation. Of a file with several, the one that goes with the image."""
    series = job.series if job.series is not None and list_series(path)[1:] else None
    return turned_like(image, path, open_raster(path, series))


def _from_work(job: Job, path: Path, work: SavedWork) -> JobInputs:
    """As the widget solved it, but for what the job gives in its place."""
    layers = saved_layers(work)
    own = [layer for layer in layers if layer.role in ("image", "channels")]
    if not job.image and not (own and all(layer.path or layer.sample for layer in own)):
        raise FileFault(f"{path} names no image file; give the image, then the saved work.")
    if not job.image and (gone := [layer.path for layer in own if layer.path and not layer.path.exists()]):
        raise FileFault(f"{path} refers to {gone[0]}, which does not exist; give the image, then the saved work.")
    series = own[0].series if own and job.series is None else job.series
    sources = [job.image] if job.image else [layer.path or path for layer in own]
    rasters = [open_raster(job.image, series)] if job.image else list(map(open_layer, own))
    image = _stacked(sources[0], [_as_saved(*each, job.axes, work) for each in zip(sources, rasters, strict=True)])
    saved = {axis.letter: axis for axis in work.grid if axis.letter in SPACE}
    if any(axis.step for axis in saved.values()):  # otherwise the outputs get the file's voxel size
        image = image.with_axes(replace(axis, step=axis.step or 1.0) for axis in saved.values())

    on_image = partial(_saved_on, image, path, work)
    inputs = JobInputs(image, on_image(work.seeds), work.options.changed(**job.options), sources, list(image.notes))
    inputs.sources += image.files
    if work.scale is not None and all(axis.letter in saved for axis in image.space):
        space = [saved[axis.letter] for axis in image.space]
        inputs.saved_spacing = tuple((axis.step or 1.0) * units.ratio(axis.unit, space[-1].unit) for axis in space)
    inputs.elsewhere, inputs.lineage, inputs.is_saved_work = work.examples, work.lineage, True
    inputs.objects = None if work.objects is None else on_image(work.objects)
    inputs.reopened, inputs.readings = work.hints.reopened, work.hints.readings
    kept = [at for at, length in enumerate(work.seeds.shape) if length > 1 or len(inputs.seeds.shape) == len(work.axes)]
    for label, (box, mask) in work.hints.bound_masks(work.seeds.shape).items():
        inputs.bounds[label] = tuple(box[at] for at in kept), mask.reshape([mask.shape[at] for at in kept])
    painted = {role: work.other_labels.get(role) for role in ("mask", "boundary_map")}
    inputs.layers = {role: on_image(labels) for role, labels in painted.items() if labels is not None}
    if inputs.objects is not None and work.widget.get("keep_objects", True):
        inputs.layers["occupied"] = inputs.objects
    for layer in (layer for layer in layers if layer not in own and layer.role not in job.inputs):
        try:
            inputs.layers[layer.role] = _on_image(open_layer(layer), f"layer {layer.name!r}", image)
            inputs.sources += filter(None, [layer.path])
        except FileFault as fault:
            inputs.notes.append(f"{fault} It was left out; give its file with --{layer.role.replace('_', '-')}.")
    if (
        job.image
        and not work.kind.channels
        and 0 < sum(math.prod(layer.shape) for layer in own if layer.shape) < math.prod(image.shape)
    ):
        inputs.notes.append("The work used only some channels of the image; all were used here.")
    if work.widget.get("scope") == "slice" and "Z" in image.axes and not job.tracks:
        inputs.notes.append("The work was solved one slice at a time; the whole volume was solved here.")
    return inputs


def _as_saved(path: Path, raster: Raster, axes: str | None, work: SavedWork) -> Raster:
    """With the axes of the widget's image, or of one of its channels, whichever has this file's number of them."""
    counts = len(raster.shape), len(raster.squeezed().shape)
    readings = [work.image_axes, None if "C" in raster.axes else work.axes]
    axes = axes or next((each for each in readings if each and len(each) in counts), None)
    painted = Raster([work.seeds], plain_grid(work.axes)).squeezed().shape
    return as_image(path, raster, axes, lambda letters, shape: labels_fit(painted, letters, shape))


def _stacked(path: Path, channels: list[Raster]) -> Raster:
    if len(channels) == 1:
        return channels[0]
    if any("C" in each.axes or each.shape != channels[0].shape for each in channels):
        raise FileFault(f"{path} and the work's other images do not stack; merge them, and give that file.")
    first = channels[0]
    return Raster([stacked([each.data for each in channels])], (Axis("C"), *first.grid), affine=first.affine)


def _on_image(raster: Raster, name: str, image: Raster) -> Array:
    """A mask or a boundary map. Of one in colour, the brightest channel counts."""
    raster = raster.squeezed()
    shapes = [without(letters, image.axes, image.shape) for letters in ("C", "CT")]
    if raster.shape in shapes:
        return raster.data
    if (raster.rgb or raster.alpha) and raster.shape[:-1] in shapes:
        pixels = np.asarray(raster.data)
        return pixels[..., :-1].max(axis=-1) * (pixels[..., -1] > 0) if raster.alpha else pixels.max(axis=-1)
    raise FileFault(
        f"The {name} is {size_text(raster.shape)}, but the image is {size_text(shapes[0])} without channels; "
        "make them equal."
    )
