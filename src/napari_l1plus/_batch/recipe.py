"""What the kinds of some saved work teach, so that all of them can be outlined on other images."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import channel_count, channels_in_file, is_work, open_inputs
from napari_l1plus._batch.lesson import finder_of_work, openers
from napari_l1plus._batch.region_lesson import SavedKind, learn_from_strokes, regions_of_works
from napari_l1plus._data.examples import MOST_EXAMPLES, Example
from napari_l1plus._data.kinds import UNNAMED, Kind, judged_as, match_of, working_order
from napari_l1plus._data.options import Options
from napari_l1plus._io.annotation import annotations_of, read_annotations
from napari_l1plus._io.faults import FileFault
from napari_l1plus._io.images import open_raster
from napari_l1plus._io.raster import Axis
from napari_l1plus._io.saved_layers import saved_layers
from napari_l1plus._io.saved_work import SavedWork, Summary, load_work, read_summary
from napari_l1plus._ops.finder import Finder
from napari_l1plus._progress import checkpoint

if TYPE_CHECKING:
    from napari_l1plus._model.pixel_classes import LearntRegions

_TEACHERS = 4  # a kind of objects learns from at most this many images


@dataclass(frozen=True, eq=False)
class KindLesson:
    """A kind has the `regions` that it learnt, or the `examples` that it is grown like, or a `finder`; or is pieces."""

    kind: Kind  # with its channels counted in the image's file
    options: Options
    find_threshold: float | None = None
    finder: Finder | None = None
    regions: LearntRegions | None = None
    examples: tuple[Example, ...] = ()


@dataclass(frozen=True, eq=False)
class Recipe:
    """It holds no image, so it can be sent to every worker."""

    lessons: tuple[KindLesson, ...]
    axes: str | None  # how the teachers' images were read
    channels: int
    grid: tuple[Axis, ...] = ()  # the newest teacher's pixel size, which may have been typed in
    stated: tuple[Axis, ...] = ()  # what its file says instead
    works: dict[tuple[Path, int], Path] = field(default_factory=dict)  # by an image's file and series, its own work

    @property
    def kinds(self) -> list[Kind]:
        return [lesson.kind for lesson in self.lessons]


def recipe_kinds(job: Job) -> list[Kind]:
    """Those that `--like` asks for. There are none if it is a plain search for one kind of objects."""
    if not _has_only_work(job):
        works = [read_summary(each.seeds).kinds for each in openers(job) if each.seeds and is_work(each.seeds)]
        named = [kind for kinds in works for kind in kinds if kind.name == (job.kind or kinds[0].name)]
        regions = next((kind for kind in named if kind.is_regions), Kind(UNNAMED[1], True) if job.regions else None)
        return [replace(regions, within=None)] if regions else []
    kinds = _wanted(_definitions(_newest_first(job.like)), job.kind)
    first, *others = kinds
    if job.regions and not any(kind.is_regions for kind in kinds):
        raise FileFault(f"{job.like[0]} holds no regions; leave out --regions, or choose Regions in the widget.")
    return kinds if others or first.is_regions or first.filters or first.class_examples else []


def learn_recipe(job: Job) -> Recipe:
    """The kinds and their settings are those of the newest work that `--like` names."""
    if not _has_only_work(job):
        return _from_strokes(job)
    summaries = _newest_first(job.like)
    newest, kinds = load_work(next(iter(summaries))), _definitions(summaries)
    lessons = []
    for kind in _wanted(kinds, job.kind):
        checkpoint(f"learning {kind.name}")
        own, place = newest.of_kind(kind.name), kinds.index(kind)
        pairs = ((folder, other) for folder, summary in summaries.items() for other in summary.kinds)
        teachers = [
            (folder, other.name)
            for folder, other in pairs
            if match_of(other, kinds) == place and other.name not in summaries[folder].automatic
        ]
        in_file = replace(kind, channels=channels_in_file(own)[0] or kind.channels or ())
        lesson = KindLesson(
            in_file, own.options.changed(**job.options), job.options.get("threshold", own.widget.get("find_threshold"))
        )
        lessons.append(_taught(lesson, teachers))
    images = {folder: summary.image.located() for folder, summary in summaries.items() if summary.image}
    works = {
        (each.path.resolve(), each.series or 0): folder
        for folder, each in images.items()
        if each.path and not each.differs
    }
    return Recipe(tuple(lessons), *_reading(newest), works)


def _taught(lesson: KindLesson, teachers: Sequence[SavedKind]) -> KindLesson:
    kind = lesson.kind
    if kind.is_regions:
        if (learnt := regions_of_works(teachers)) is None:
            raise FileFault(f"{kind.name} have no strokes to learn from; paint two classes, or one and the background.")
        return replace(lesson, regions=learnt)
    if kind.pieces_of:
        return lesson
    if kind.grown_from:
        examples: list[Example] = []
        for folder, name in teachers[:_TEACHERS]:
            with suppress(ValueError):  # growing needs no examples
                examples[:0] = next(each for each in read_annotations("", folder) if each.kind.name == name).examples()
        return replace(lesson, examples=tuple(examples[-MOST_EXAMPLES:]))
    finders, faults = list[Finder](), []
    for teacher in teachers:
        try:
            finders += [finder_of_work(*teacher)] if len(finders) < _TEACHERS else []
        except ValueError as error:
            faults.append(str(error))
    if not finders:
        raise FileFault(" ".join([f"There are no {kind.name} to learn from.", *faults[:1]]))
    finder = None
    for each in reversed(finders):
        if (each.axes, each.likeness.channels) == (finders[0].axes, finders[0].likeness.channels):
            finder = each.after(finder)
    assert finder
    return replace(lesson, finder=finder.slim())


def _from_strokes(job: Job) -> Recipe:
    """Of images that are each followed by their strokes."""
    learnt, (kind,) = None, recipe_kinds(job)
    for opener in openers(job):
        opener = replace(
            opener, regions=True, as_examples=False, options=job.options, background_colour=job.background_colour
        )
        try:
            learnt = learn_from_strokes(opener, learnt)
        except ValueError as error:
            raise FileFault(f"In {opener.seeds}: {error}") from error
    assert learnt
    inputs = open_inputs(opener)
    classes = {
        value: kind.classes.get(value, str(value)) for value in learnt.values if value != inputs.options.background
    }
    lesson = KindLesson(replace(kind, classes=classes), inputs.options, regions=learnt)
    return Recipe(
        (lesson,), None if kind.channels else inputs.image.axes, 0 if kind.channels else channel_count(inputs.image)
    )


def _has_only_work(job: Job) -> bool:
    return all(map(is_work, job.like))


def _newest_first(works: Sequence[Path]) -> dict[Path, Summary]:
    """Work that a run on the folder has added to comes last, since it is yet to be reviewed."""
    folders = (path.parent if path.is_file() else path for path in reversed(works))
    summaries = {folder: read_summary(folder) for folder in folders}
    return dict(
        sorted(
            summaries.items(),
            key=lambda each: (not each[1].automatic, each[1].saved_at),
            reverse=True,
        )
    )


def _definitions(summaries: dict[Path, Summary]) -> list[Kind]:
    """Those of the newest work, with the examples of classes that any of them has."""
    newest, *others = (summary.kinds for summary in summaries.values())
    kinds = list(newest)
    for older in others:
        kinds = judged_as(judged_as(kinds, older), kinds)
    return kinds


def _wanted(kinds: list[Kind], name: str | None) -> list[Kind]:
    """All; or the one with this name, and then those that it depends on."""
    working_order(kinds)
    by_name, wanted = {kind.name: kind for kind in kinds}, []
    if name is not None and name not in by_name:
        raise FileFault(f"The saved work has no kind {name!r}; choose one of {', '.join(by_name)}.")
    while name is not None:
        wanted.append(by_name[name])
        name = by_name[name].parent
    return wanted or kinds


def _reading(work: SavedWork) -> tuple[str | None, int, tuple[Axis, ...], tuple[Axis, ...]]:
    """The fields of a `Recipe` that say how to read an image like this one."""
    first, stated = saved_layers(work)[0], tuple[Axis, ...]()
    count = channels_in_file(work)[1] or len(annotations_of("", work)[0].channels)
    if first.path:
        stated = tuple(open_raster(first.path, first.series).space)
    return work.image_axes, count, work.grid, stated
