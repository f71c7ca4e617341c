"""The types of the arrays that the package passes around."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

Box = tuple[slice, ...]  # with whole bounds and no step
Block = tuple[Box, np.ndarray]  # the values in a box
Index = tuple[int | slice, ...]


class Array(Protocol):
    """NumPy's array, or a lazy one such as Dask's, zarr's or h5py's."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, index: Any, /) -> Any: ...


class WritableArray(Array, Protocol):
    def __setitem__(self, index: Any, values: Any, /) -> None: ...


ArrayInput = Array | Sequence[Any]  # as users give it: also nested lists, or levels from fine to coarse


def is_lazy(array: object) -> bool:
    """Whether this is an array whose values are read only when it is sliced."""
    sliceable = all(hasattr(array, name) for name in ("shape", "dtype", "__getitem__"))
    return sliceable and not isinstance(array, np.ndarray | np.generic)
