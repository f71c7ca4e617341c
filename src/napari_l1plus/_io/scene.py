"""A job's input files, opened and checked against one another."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_l1plus._arrays.sparse import is_lazy
from napari_l1plus._data.checks import relative_spacing
from napari_l1plus._data.options import Options
from napari_l1plus._io import units
from napari_l1plus._io.axes import without_channels
from napari_l1plus._io.faults import FileFault, size_text
from napari_l1plus._io.images import open_image, open_raster
from napari_l1plus._io.job import Job
from napari_l1plus._io.lazy import Guarded
from napari_l1plus._io.painted import Painted
from napari_l1plus._io.points import Points, read_points
from napari_l1plus._io.raster import SPACE, Axis, Raster, plain_grid
from napari_l1plus._io.saved_image import differences, image_paths, saved_image, saved_spacing
from napari_l1plus._io.saved_work import SUFFIX, SavedWork, is_saved_work, load_work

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
    saved_spacing: tuple[float, ...] | None = None

    @property
    def grid(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.image.grid if axis.letter != "C")

    @property
    def shape(self) -> tuple[int, ...]:
        return without_channels(self.image.axes, self.image.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """In the unit of the last axis. An axis of unknown size is taken to be as fine as that one."""
        if self.saved_spacing:
            return self.saved_spacing
        space = self.image.space
        last = space[-1]
        return tuple(axis.step * units.ratio(axis.unit, last.unit) if axis.step else last.step or 1.0 for axis in space)


def open_scene(job: Job) -> Scene:
    saved = is_saved_work(job.seeds) or job.seeds.suffix == SUFFIX
    scene = _from_work(job, load_work(job.seeds)) if saved else _from_files(job)
    if job.spacing is not None:
        scene = replace(scene, image=_respaced(scene.image, job.spacing), saved_spacing=None)
    for role, path in (("mask", job.mask), ("boundary_map", job.boundary_map)):
        if path is not None:
            scene.extras[role] = _companion(path, role.replace("_", " "), scene)
    space = scene.image.space
    if any(axis.unit for axis in space) and not all(axis.step for axis in space):
        scene.notes.append("The image gives no size for some axis; give --spacing unless its voxels are cubes.")
    return scene


def _from_files(job: Job) -> Scene:
    if job.image is None:
        raise FileFault(f"{job.seeds} is not saved work; give the image, then the seeds.")
    options = Options().changed(**job.options)
    source: Painted | Points
    if job.seeds.suffix.lower() in TABLE_SUFFIXES:
        source = read_points(job.seeds, options.background)
    else:
        source = Painted(job.seeds, open_raster(job.seeds).squeezed(), options.background, job.background_colour)
    image = open_image(job.image, job.axes, source.fits)
    seeds, notes = source.on(image)
    return Scene(image, seeds, options, notes=[*image.notes, *notes], sources=[job.image])


def _from_work(job: Job, work: SavedWork) -> Scene:
    def painted(labels: Any) -> Painted:
        return Painted(job.seeds, Raster([labels], plain_grid(work.axes)).squeezed())

    paths = [job.image] if job.image else image_paths(job.seeds, work)
    image = saved_image(paths, job.axes, work, painted(work.seeds).fits)
    scene = Scene(
        image,
        painted(work.seeds).on(image)[0],
        work.options.changed(**job.options),
        notes=[*image.notes, *differences(work, image, job.inputs)],
        sources=paths,
        saved_spacing=saved_spacing(work, image),
    )
    extras = {role: work.other_labels.get(role) for role in ("mask", "boundary_map")}
    if work.widget.get("keep_objects", True):
        extras["occupied"] = work.objects
    scene.extras.update({role: painted(labels).on(image)[0] for role, labels in extras.items() if labels is not None})
    return scene


def _respaced(image: Raster, spacing: tuple[float, ...]) -> Raster:
    space = image.space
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
