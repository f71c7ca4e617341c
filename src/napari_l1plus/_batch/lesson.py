"""The examples that `--like` names: opened, learnt from once, and matched with each image to search."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from napari_l1plus._arrays.types import Array
from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import JobInputs, channels_in_file, is_work, open_inputs
from napari_l1plus._data.axes import Frame, without
from napari_l1plus._data.options import Options
from napari_l1plus._io import units
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.raster import Raster
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._model.finding.search import Study
from napari_l1plus._ops.find import annotated, search_options
from napari_l1plus._ops.finder import Annotated, Finder
from napari_l1plus._ops.frames import Hyperstack, seed_values
from napari_l1plus._ops.image_source import ImageSource

_MOST_FRAMES = 4  # of a movie with examples


class Teacher(NamedTuple):
    """One image with examples."""

    job: Job  # that opens it
    sources: tuple[Path, ...]
    series: int
    studies: dict[Frame, Study]


@dataclass(frozen=True, eq=False)
class LearntExamples:
    """Where saved work used only some of a file's `split` channels, `channels` are those."""

    finder: Finder
    options: Options
    teachers: tuple[Teacher, ...]
    channels: tuple[int, ...] = ()
    split: int = 0

    def teacher_of(self, path: Path, series: int) -> Teacher | None:
        """The one whose image this is."""
        for each in self.teachers:
            if path.resolve() == each.job.seeds or (path.resolve() in each.sources and series == each.series):
                return each
        return None

    def fits(self, axes: str, shape: tuple[int, ...]) -> int:
        """How well a reading of an image's axes suits the examples."""
        channels, space = shape[axes.index("C")] if "C" in axes else 1, without("CT", axes, shape)
        return int(channels in (self.finder.likeness.channels, self.split) and len(space) == self.finder.axes)


def learn_lesson(job: Job, slim: bool = True) -> LearntExamples:
    """A `slim` one is less to send, but can be taught no more."""
    finder, teachers = None, []
    options = Options().changed(**job.options)
    picked: tuple[tuple[int, ...], int] = (), 0
    for opener in openers(job):
        inputs, studies = open_inputs(opener), {}
        stack, objects = inputs.hyperstack(), _examples_of(opener, inputs)
        assert opener.seeds
        axes = stack.label_axes if len(objects.shape) == len(stack.shape) else stack.label_axes.replace("T", "")
        if not (frames := seed_values(objects, axes)):
            raise FileFault(f"{opener.seeds} holds no examples; outline at least one object, and better three.")
        if axes != stack.label_axes:
            raise FileFault(f"{opener.seeds} has no frames, but its image has; give the frame that it belongs to.")
        if is_work(opener.seeds):
            work = load_work(opener.seeds).of_kind(opener.kind)
            threshold = work.widget.get("find_threshold")
            options = work.options.changed(threshold=threshold, model="auto").changed(**job.options)
            picked = ((), 0) if opener.image and not work.kind.channels else channels_in_file(work)
        for frame in sorted(frames, key=lambda frame: len(frames[frame]))[-_MOST_FRAMES:]:
            try:
                finder = Finder.taught_by(marked_frame(opener, inputs, stack, frame, search_options(options)), finder)
            except ValueError as error:
                raise FileFault(f"In {opener.seeds}: {error}") from error
            studies[frame] = finder.studies[-1]._replace(parts=[])
        sources = tuple(path.resolve() for path in inputs.sources[:1])
        teachers.append(Teacher(opener, sources, inputs.image.series, studies))
    assert finder
    return LearntExamples(finder.slim() if slim else finder, options, tuple(teachers), *picked)


def finder_of_work(work: Path, kind: str) -> Finder:
    return learn_lesson(Job(None, None, work, like=(work,), kind=kind), slim=False).finder


def label_images(like: Sequence[Path]) -> list[Path]:
    return [labels for _, labels in _pairs(like)]


def marked_frame(opener: Job, inputs: JobInputs, stack: Hyperstack, frame: Frame, options: Options) -> Annotated:
    """A frame of `stack` with the examples and the strokes of a teacher."""
    strokes = stack.layer_frame(inputs.seeds, frame) if is_work(opener.seeds) else None
    objects = stack.layer_frame(_examples_of(opener, inputs), frame)
    image = plain_frame(inputs.image, stack, frame)
    # The widget's seed values have nothing to do with the ids of committed objects, and may equal them.
    marked = annotated(image.source, objects, strokes, options, offset=inputs.highest_object)
    return replace(marked, pixel_length=image.pixel_length)


def plain_frame(raster: Raster, stack: Hyperstack, frame: Frame) -> Annotated:
    image, known = stack.frame(frame)
    source = ImageSource(image, known["channel_axis"], known["spacing"], known["mask"], None)
    last = raster.space[-1]
    is_stated = last.step and units.is_length(last.unit)
    return Annotated(source, pixel_length=min(raster.spacing) * units.ratio(last.unit, "µm") if is_stated else None)


def _examples_of(opener: Job, inputs: JobInputs) -> Array:
    if not is_work(opener.seeds):
        return inputs.seeds
    if inputs.objects is None:
        raise FileFault(f"{opener.seeds} holds no examples; commit at least one object, and better three, and save it.")
    return inputs.objects


def _pairs(like: Sequence[Path]) -> Iterator[tuple[Path | None, Path]]:
    """Saved work stands alone, and an image is followed by its labels."""
    paths = list(like)
    while paths:
        path = paths.pop(0)
        yield (path, paths.pop(0)) if paths and not is_work(path) else (None, path)


def openers(job: Job) -> Iterator[Job]:
    """For each image with examples, a job that opens it."""
    for given, labels in _pairs(job.like):
        if not given and is_work(labels):
            yield Job(None, labels.resolve(), job.labels, kind=job.kind)
            continue
        image = given or job.image  # lone labels are those of the job's own image
        if image is None or is_work(image):
            raise FileFault(f"{labels} is not saved work; give --like an image and then its label image.")
        is_searched = job.image is not None and job.image.resolve() == image.resolve()
        series, axes = job.series if is_searched else None, None if is_work(labels) else job.axes
        if axes and not is_searched:  # the examples of a movie may be on a still
            raster = open_raster(image)
            axes = axes if len(axes) in (len(raster.shape), len(raster.squeezed().shape)) else None
        yield Job(
            image.resolve(),
            labels.resolve(),
            job.labels,
            axes=axes,
            spacing=job.spacing,
            series=series,
            kind=job.kind,
            separate=job.separate and not is_work(labels),
            as_examples=not is_work(labels),
            options={} if is_work(labels) else {"background": None},
        )
