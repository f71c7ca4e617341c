"""The public entry points for arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from napari_l1plus._data.options import Options
from napari_l1plus._data.result import Result
from napari_l1plus._ops.routes import engine_for
from napari_l1plus.mrf._devices import check_device


class Segmenter:
    """Prepare an image once, then segment it after each stroke.

    The parameters are those of `segment`. A result depends only on the image, the seeds and the options of
    its own call. A large image is prepared window by window, as the strokes call for them, so it must not change
    while the segmenter is in use.
    """

    def __init__(
        self,
        image: Any,
        channel_axis: int | None = None,
        spacing: Sequence[float] | None = None,
        *,
        mask: Any = None,
        boundary_map: Any = None,
        **options: Any,
    ) -> None:
        self._options = _usable(Options().changed(**options))
        self._engine = engine_for(image, channel_axis, spacing, mask, boundary_map)
        self._engine.prepare(self._options)

    def segment(self, seeds: Any, *, occupied: Any = None, **options: Any) -> Result:
        """Segment from `seeds`. Options given here replace the segmenter's own, for this call only."""
        return self._engine.segment(seeds, occupied, _usable(self._options.changed(**options)))


def segment(
    image: Any,
    seeds: Any,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    mask: Any = None,
    boundary_map: Any = None,
    occupied: Any = None,
    **options: Any,
) -> Result:
    """Segment an image or a volume from painted strokes.

    Parameters
    ----------
    image : array, ([Z,] Y, X), with channels on `channel_axis` if it has any
        Any real type. It may be a Dask or zarr array, or a list of levels from fine to coarse, of which the one
        with the shape of `seeds` is used. Of a large image, only windows around the strokes are read.
    seeds : array, ([Z,] Y, X)
        0 is unpainted, `background` (1 by default) is background, and every other value is an object.
    channel_axis
        The axis of `image` that holds colours or channels.
    spacing
        The size of a pixel along each spatial axis. Only the ratios matter. With levels, it is the finest level's.
    mask : array, ([Z,] Y, X)
        As in scikit-image, pixels where it is false are left out: they get 0, and nothing grows through them.
    boundary_map : array, ([Z,] Y, X)
        High on the walls between objects. It takes the place of the image's own edges.
    occupied : array, ([Z,] Y, X)
        Non-zero on finished objects. They count as background, but do not teach what background looks like.
    **options
        `method`, `model`, `solver`, `device`, `threshold`, `background` and the others of docs/scripting.md.

    Raises
    ------
    ValueError
        For bad input, with the cause and the remedy.
    RuntimeError
        If the device asked for cannot be used.

    References
    ----------
    J. Wang and S.-K. Yeung, "A Compact Linear Programming Relaxation for Binary Sub-modular MRF", arXiv:1404.2268.
    """
    settings = _usable(Options().changed(**options))
    return engine_for(image, channel_axis, spacing, mask, boundary_map).segment(seeds, occupied, settings)


def _usable(options: Options) -> Options:
    """A device that cannot be used fails before any pixel is read."""
    check_device(options.device)
    return options
