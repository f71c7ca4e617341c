"""The public entry points for arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack

from napari_l1plus._arrays.types import Array, ArrayInput
from napari_l1plus._data.examples import Bounds, Examples, guidance_of
from napari_l1plus._data.options import OptionKeywords, Options
from napari_l1plus._data.result import Result
from napari_l1plus._ops.routes import Whole, route_for
from napari_l1plus.mrf._devices import check_device


class ImageKeywords(TypedDict):
    """The keywords of `segment` that describe the image."""

    channel_axis: int | None
    spacing: Sequence[float] | None
    mask: Array | None
    boundary_map: Array | None
    windowed: bool | None


class Segmenter:
    """Prepare an image once, then segment it after each stroke.

    A result depends only on the image, the seeds and the options of its own call. A large image is prepared window
    by window, as the strokes call for them, so it must not change while the segmenter is in use.

    Parameters
    ----------
    image, channel_axis, spacing, mask, boundary_map, windowed, **options
        As in `segment`.

    Examples
    --------
    >>> import numpy as np
    >>> image, seeds = np.zeros((40, 60)), np.zeros((40, 60), int)
    >>> image[10:30, 10:30], seeds[20, 15:25], seeds[35] = 1, 2, 1
    >>> segmenter = Segmenter(image)
    >>> int(segmenter.segment(seeds).labels[12, 12])
    2
    >>> segmenter.segment(seeds, method="qp").report.method
    'qp'
    """

    def __init__(
        self,
        image: ArrayInput,
        channel_axis: int | None = None,
        spacing: Sequence[float] | None = None,
        *,
        mask: ArrayInput | None = None,
        boundary_map: ArrayInput | None = None,
        windowed: bool | None = None,
        **options: Unpack[OptionKeywords],
    ) -> None:
        self._options = _usable(Options().changed(**options))
        self._route = route_for(image, channel_axis, spacing, mask, boundary_map, windowed)
        if isinstance(self._route, Whole):  # on the other routes, only the seeds say what to prepare
            self._route.engine.prepare(self._options)

    def segment(
        self,
        seeds: ArrayInput,
        *,
        occupied: ArrayInput | None = None,
        examples: ArrayInput | Examples | None = None,
        bounds: Bounds | None = None,
        readings: Mapping[int, int] | None = None,
        **options: Unpack[OptionKeywords],
    ) -> Result:
        """Segment the prepared image.

        Parameters
        ----------
        seeds, occupied, examples, bounds, readings
            As in `segment`.
        **options
            They replace the segmenter's own, for this call only.

        Returns
        -------
        Result
        """
        return self._route.segment(
            guidance_of(seeds, occupied, examples, bounds, readings), _usable(self._options.changed(**options))
        )


def segment(
    image: ArrayInput,
    seeds: ArrayInput,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    *,
    mask: ArrayInput | None = None,
    boundary_map: ArrayInput | None = None,
    occupied: ArrayInput | None = None,
    examples: ArrayInput | Examples | None = None,
    bounds: Bounds | None = None,
    readings: Mapping[int, int] | None = None,
    windowed: bool | None = None,
    **options: Unpack[OptionKeywords],
) -> Result:
    """Segment an image or a volume from painted strokes.

    Parameters
    ----------
    image : array, ([Z,] Y, X), with channels on `channel_axis` if it has any
        Any real type. It may be a Dask or zarr array, or a list of levels from fine to coarse, of which the one
        with the shape of `seeds` is used. Of a large image, only windows around the strokes are read.
        NaN, infinite and masked pixels are left out, with a warning. No input is altered.
    seeds : array, ([Z,] Y, X)
        0 is unpainted, `background` (1 by default) is background, and every other value is an object.
        One pixel is enough for an object, and background is optional.
    channel_axis
        The axis of `image` that holds colours or channels: -1 for RGB. It is never guessed.
    spacing
        The size of a pixel along each spatial axis. Only the ratios matter. With levels, it is the finest level's.
    mask : array, ([Z,] Y, X)
        As in scikit-image, pixels where it is false are left out: they get 0, and nothing grows through them.
    boundary_map : array, ([Z,] Y, X)
        High on the walls between objects, such as a network's output. It takes the place of the image's own edges.
    occupied : array, ([Z,] Y, X)
        Non-zero on finished objects. They count as background, but do not teach what background looks like.
        A part thinner than a superpixel may not block an object; use `mask` for that.
    examples : array, ([Z,] Y, X)
        Labels of finished objects, with 0 for unknown. They teach size, shape and what an outline looks like.
        New objects keep out of them, unless a stroke lies in one.
    bounds : dict
        For a seed value, `(box, mask)`: a tuple of slices and a mask of its shape, within which that object must stay.
    readings : dict
        For a seed value, which of the things that its marks could mean is wanted, such as a nucleus or its cell. 0 is
        the likeliest, the larger ones follow, and then the smaller. `report.readings` counts them, and numbers wrap.
    windowed
        Whether to read only windows around the strokes. By default the image's size decides.
    **options
        `method`, `model`, `solver`, `device`, `threshold`, `background` and the others of the manual's table.

    Returns
    -------
    Result
        The labels, the continuous labels and a report.

    Raises
    ------
    ValueError
        For bad input, with the cause and the remedy.
    RuntimeError
        If the device asked for cannot be used.

    References
    ----------
    J. Wang and S.-K. Yeung, "A Compact Linear Programming Relaxation for Binary Sub-modular MRF", arXiv:1404.2268.

    Examples
    --------
    >>> import numpy as np
    >>> image, seeds = np.zeros((40, 60)), np.zeros((40, 60), int)
    >>> image[10:30, 10:30] = 1
    >>> seeds[20, 15:25], seeds[35] = 2, 1  # a stroke on the square, and one on the background
    >>> labels = segment(image, seeds).labels
    >>> int(labels[12, 12]), int(labels[2, 2])
    (2, 0)
    """
    settings = _usable(Options().changed(**options))
    route = route_for(image, channel_axis, spacing, mask, boundary_map, windowed)
    return route.segment(guidance_of(seeds, occupied, examples, bounds, readings), settings)


def _usable(options: Options) -> Options:
    """A device that cannot be used fails before any pixel is read."""
    check_device(options.solver_device)
    return options
