"""A job's input files, opened and checked against one another."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._files import units
from napari_l1plus._files.axes import Fits, without_channels
from napari_l1plus._files.faults import FileFault, size_text
from napari_l1plus._files.images import open_image, open_raster
from napari_l1plus._files.job import Job
from napari_l1plus._files.lazy import Guarded
from napari_l1plus._files.painted import Painted
from napari_l1plus._files.points import Points, read_points
from napari_l1plus._files.raster import SPACE, Axis, Raster, plain_grid
from napari_l1plus._files.saved_work import SUFFIX, SavedWork, is_saved_work, load_work
from napari_l1plus._inputs import relative_spacing
from napari_l1plus._large.sparse import is_lazy
from napari_l1plus._options import Options

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True, eq=False)
class Scene:
    """`seeds` and the `extras`, which are keywords of `segment`, have the shape `shape`, or that of one frame."""

    image: Raster
    seeds: Any
    options: Options
    extras: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)

    @property
    def grid(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.image.grid if axis.letter != "C")

    @property
    def shape(self) -> tuple[int, ...]:
        return without_channels(self.image.axes, self.image.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """In the unit of the last axis. An axis of unknown size is taken to be as fine as that one."""
        space = [axis for axis in self.grid if axis.letter in SPACE]
        last = space[-1]
        return tuple(axis.step * units.ratio(axis.unit, last.unit) if axis.step else last.step or 1.0 for axis in space)


def open_scene(job: Job) -> Scene:
    work = load_work(job.seeds) if is_saved_work(job.seeds) or job.seeds.suffix == SUFFIX else None
    options = (work.options if work else Options()).changed(**job.options)
    source: Painted | Points
    if work:
        source = Painted(job.seeds, Raster([work.seeds], plain_grid(work.axes)).squeezed())
    elif job.seeds.suffix.lower() in TABLE_SUFFIXES:
        source = read_points(job.seeds, options.background)
    else:
        source = Painted(job.seeds, open_raster(job.seeds).squeezed(), options.background, job.background_colour)
    sources = [job.image] if job.image else _image_paths(job.seeds, work)
    image = (
        _saved_image(sources, job.axes, work, source.fits) if work else open_image(sources[0], job.axes, source.fits)
    )
    if job.spacing is not None:
        image = _respaced(image, job.spacing)
    seeds, notes = source.on(image)
    scene = Scene(image, seeds, options, notes=[*image.notes, *notes], sources=sources)
    if work and work.objects is not None:
        objects = Raster([work.objects], plain_grid(work.axes)).squeezed()
        scene.extras["occupied"] = Painted(job.seeds, objects).on(image)[0]
    for role, path in (("mask", job.mask), ("boundary_map", job.boundary_map)):
        if path is not None:
            scene.extras[role] = _companion(path, role.replace("_", " "), scene)
    space = [axis for axis in image.grid if axis.letter in SPACE]
    if any(axis.unit for axis in space) and not all(axis.step for axis in space):
        scene.notes.append("The image gives no size for some axis; give --spacing unless its voxels are cubes.")
    return scene


def _image_paths(seeds: Path, work: SavedWork | None) -> list[Path]:
    paths = [image.path for image in work.images] if work else []
    if not paths or None in paths:
        raise FileFault(f"{seeds} names no image file; give the image, then the seeds.")
    return list(dict.fromkeys(filter(None, paths)))


def _saved_image(paths: list[Path], axes: str | None, work: SavedWork, fits: Fits) -> Raster:
    """The image as the widget read it: with its axes and its spacing, and with several files as channels."""
    images = [open_image(path, axes or _saved_axes(path, work), fits) for path in paths]
    image = images[0]
    if len(images) > 1:
        if any("C" in each.axes or each.shape != image.shape for each in images):
            raise FileFault(f"{paths[0]} and the work's other images do not stack; merge them, and give that file.")
        import dask.array as da

        stack = da.stack([da.from_array(each.data, name=False, fancy=False) for each in images])
        image = Raster([stack], (Axis("C"), *image.grid))
    saved = {axis.letter: axis for axis in work.grid if axis.step and axis.letter in SPACE}
    return replace(image, grid=tuple(saved.get(axis.letter, axis) for axis in image.grid))


def _saved_axes(path: Path, work: SavedWork) -> str | None:
    """The widget's reading, if its layer had all the axes of this file."""
    stored = open_raster(path)
    counts = (len(stored.shape), len(stored.squeezed().shape))
    return work.image_axes if work.image_axes and len(work.image_axes) in counts else None


def _respaced(image: Raster, spacing: tuple[float, ...]) -> Raster:
    space = [axis for axis in image.grid if axis.letter in SPACE]
    relative_spacing(spacing, len(space))
    steps = {
        axis.letter: replace(axis, step=step, unit=space[-1].unit) for axis, step in zip(space, spacing, strict=True)
    }
    return replace(image, grid=tuple(steps.get(axis.letter, axis) for axis in image.grid))


def _companion(path: Path, name: str, scene: Scene) -> Any:
    raster = open_raster(path).squeezed()
    data = Guarded(path, raster.data) if is_lazy(raster.data) else raster.data
    frame = tuple(length for axis, length in zip(scene.grid, scene.shape, strict=True) if axis.letter in SPACE)
    if raster.shape in (scene.shape, frame):
        return data
    if (raster.rgb or raster.alpha) and raster.shape[:-1] in (scene.shape, frame):
        pixels = np.asarray(data)
        return pixels[..., :-1].max(axis=-1) * (pixels[..., -1] > 0) if raster.alpha else pixels.max(axis=-1)
    raise FileFault(
        f"The {name} in {path} is {size_text(raster.shape)}, but the image is {size_text(scene.shape)} without "
        "channels; make them equal."
    )
