"""Segments an image that is in memory, keeping whatever does not depend on the strokes."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from napari_l1plus._arrays.types import Block
from napari_l1plus._data.examples import Bounds, Example, cut_examples
from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Report, Result
from napari_l1plus._model.labelling import Labelling, Stopwatch, report_of
from napari_l1plus._model.objects import ObjectModel
from napari_l1plus._model.picture import checked_picture
from napari_l1plus._model.regions.paper import PaperModel
from napari_l1plus._model.sources.sam2_runtime import load_sam2
from napari_l1plus._model.sources.source import Prompts
from napari_l1plus._model.strokes import read_strokes
from napari_l1plus.mrf._routes import choose_route


class Engine:
    def __init__(
        self,
        image: np.ndarray,
        channel_axis: int | None,
        spacing: Sequence[float] | None,
        mask: np.ndarray | None,
        boundary_map: np.ndarray | None,
    ) -> None:
        with _enough_memory():
            self._picture = picture = checked_picture(image, channel_axis, spacing, mask, boundary_map)
        self._auto, self._paper = ObjectModel(picture), PaperModel(picture)
        self._finished: tuple[np.ndarray, bool, list[Example]] | None = None
        self._lock = threading.Lock()  # the caches and solvers hold working state

    def prepare(self, options: Options) -> None:
        # An unusable device fails before the work.
        choose_route(options.method, options.solver, options.solver_device)
        with self._lock, _enough_memory():
            (self._paper if options.model == "paper" else self._auto).prepare(options)

    def segment(
        self,
        seeds: np.ndarray,
        occupied: np.ndarray | None,
        finished: np.ndarray | None,
        elsewhere: Sequence[Example],
        bounds: Bounds,
        readings: Mapping[int, int],
        options: Options,
    ) -> Result:
        """The arrays have been checked to lie on the image. `finished` objects and those `elsewhere` are examples."""
        choose_route(options.method, options.solver, options.solver_device)
        picture, watch = self._picture, Stopwatch()
        with self._lock, _enough_memory():
            with watch("strokes"):
                strokes = read_strokes(picture, seeds, occupied, finished, options)
            if options.model == "paper":
                labelling = self._paper.labelling(strokes, options, watch)
            else:
                examples = self._examples(finished, elsewhere, self._auto.regions.kind(options) == "map")
                owners = {value: owner for owner, value in enumerate(strokes.values.tolist()) if owner}
                on_grid = {owners[value]: _with_three_axes(bound) for value, bound in bounds.items() if value in owners}
                chosen = {owners[value]: reading for value, reading in readings.items() if value in owners}
                labelling = self._auto.labelling(Prompts(strokes, examples, on_grid, chosen), options, watch)
            with watch("pixels"):
                labels, continuous = labelling.labels(options.cutoff), labelling.continuous()

        def least_sure() -> tuple[int, ...] | None:
            spot = labelling.least_sure()
            return spot and spot[-len(picture.shape) :]

        report, shape = self._report(labelling, options, watch), picture.shape
        return Result(
            labels.reshape(shape),
            continuous.reshape(shape),
            report,
            lambda at: labelling.labels(at).reshape(shape),
            least_sure,
        )

    def _examples(self, finished: np.ndarray | None, elsewhere: Sequence[Example], of_map: bool) -> list[Example]:
        picture, others = self._picture, [] if of_map else list(elsewhere)
        if finished is None:
            return others
        if not self._finished or self._finished[1] != of_map or not np.array_equal(self._finished[0], finished):
            image = picture.boundary_map if of_map and picture.boundary_map is not None else picture.channels
            self._finished = (
                finished.copy(),
                of_map,
                cut_examples(image, finished.reshape(picture.grid), 0, picture.spacing),
            )
        return [*others, *self._finished[2]]

    def _report(self, labelling: Labelling, options: Options, watch: Stopwatch) -> Report:
        picture, strokes = self._picture, labelling.strokes
        report = report_of(labelling.solves, options, watch, labelling.edge_kind, strokes.objects)
        warnings = [*picture.warnings, *report.warnings]
        background = strokes.pixels[strokes.owners == 0]
        if background.size and picture.valid is not None and not picture.valid.reshape(-1)[background].any():
            warnings.append("All background strokes lie on pixels that are left out; paint some inside the mask.")
        if picture.boundary_map is not None and labelling.edge_kind != "map":
            warnings.append("The boundary map was not used; it needs model='auto' and edges='auto'.")
        if options.model == "sam2" and (gpu := load_sam2(options.sam_model, options.device).device) != "cpu":
            report = replace(report, device=f"{report.device}, SAM 2 on {gpu}")
        readings = dict(zip(strokes.values[1:].tolist(), labelling.readings, strict=False))
        return replace(report, warnings=tuple(dict.fromkeys(warnings)), readings=readings)


def _with_three_axes(bound: Block) -> Block:
    box, mask = bound
    return (slice(0, 1),) * (3 - mask.ndim) + tuple(box), np.array(mask, bool, ndmin=3)


@contextmanager
def _enough_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ValueError("There is not enough memory for this image; crop it, or use a coarser level.") from None
