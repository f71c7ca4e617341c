"""Segments an image that is in memory, keeping whatever does not depend on the strokes."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Report, Result
from napari_l1plus._model.auto import AutoModel
from napari_l1plus._model.doubt import least_sure
from napari_l1plus._model.energy import minimise
from napari_l1plus._model.paper import PaperModel
from napari_l1plus._model.picture import checked_picture
from napari_l1plus._model.pixel_labels import PixelLabels
from napari_l1plus._model.strokes import read_strokes
from napari_l1plus._progress import checkpoint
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
        self._models: dict[str, AutoModel | PaperModel] = {"auto": AutoModel(picture), "paper": PaperModel(picture)}
        self._lock = threading.Lock()  # the caches and solvers hold working state

    def prepare(self, options: Options) -> None:
        choose_route(options.method, options.solver, options.device)  # an unusable device fails before the work
        with self._lock, _enough_memory():
            self._models[options.model].graph(options).prepare(options.method, options.solver, options.device)

    def segment(self, seeds: np.ndarray, occupied: np.ndarray | None, options: Options) -> Result:
        choose_route(options.method, options.solver, options.device)
        picture, model = self._picture, self._models[options.model]
        seconds: dict[str, float] = {}
        with self._lock, _enough_memory():
            with _stage("strokes", seconds):
                strokes = read_strokes(picture, seeds, occupied, options)
            with _stage("superpixels", seconds):
                model.partition(options)
            with _stage("energy", seconds):
                energy = model.energy(strokes, options)
            with _stage("solve", seconds):
                leaders, relaxed, solution = minimise(energy, strokes.objects, options)
            with _stage("pixels", seconds):
                pixels = PixelLabels(picture, strokes, energy, leaders, relaxed)
                labels, continuous = pixels.labels(options.cutoff), pixels.continuous()
        warnings = picture.warnings + solution.warnings
        if (strokes.owners == 0).any() and not (energy.owners == 0).any():
            warnings += ("All background strokes lie on pixels that are left out; paint some inside the mask.",)
        if picture.boundary_map is not None and energy.edge_kind != "map":
            warnings += ("The boundary map was not used; it needs model='auto' and edges='auto'.",)
        report = Report(
            method=options.method,
            model=options.model,
            solver=solution.solver,
            device=solution.device,
            edge_kind=energy.edge_kind,
            threshold=options.cutoff,
            objects=strokes.objects,
            nodes=len(energy.regions),
            edges=len(energy.regions.edges),
            variables=solution.variables,
            constraints=solution.constraints,
            nonzeros=solution.nonzeros,
            objective=solution.objective,
            gap=solution.gap,
            converged=solution.converged,
            seconds=seconds,
            warnings=warnings,
        )
        doubt = partial(
            least_sure, energy.regions, energy.owners, energy.margins, pixels.chosen, relaxed, picture.shape
        )
        return Result(labels, continuous, report, pixels.labels, doubt)


@contextmanager
def _stage(name: str, seconds: dict[str, float]) -> Iterator[None]:
    checkpoint(name)
    start = time.perf_counter()
    yield
    seconds[name] = time.perf_counter() - start


@contextmanager
def _enough_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ValueError("There is not enough memory for this image; crop it, or use a coarser level.") from None
