"""Which parts of a chunked array can hold anything but zeros, found without reading it."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import accumulate, pairwise, product
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from napari_l1plus._arrays.boxes import Box, corners, inside, overlap, overlapping, whole
from napari_l1plus._arrays.views import Patchwork, View

if TYPE_CHECKING:
    import dask.array as da
    import zarr
    from dask.typing import Key

# Dask names each layer of a graph after its operation. These only move values about, so zeros stay zeros.
_MOVES = re.compile(r"(getitem|transpose|astype|concatenate|stack|reshape|rechunk-merge|rechunk-split)-[0-9a-f]+")
_ZEROS = re.compile(r"zeros(_like)?-[0-9a-f]+")


def is_dask(array: object) -> bool:
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))


def source_of(array: Any) -> Any:
    """What `dask.array.from_array` or `from_zarr` wrapped, or else the array itself."""
    if is_dask(array) and len(_layers(array)) == 2:
        return _sources(array).get(array.name, array)
    return array


def stored_boxes(array: Any) -> list[Box]:
    """Boxes outside which the array is zero: the whole array, if there is no telling."""
    array = source_of(array)
    if isinstance(array, Patchwork):
        return [box for box, _ in array.patches]
    if isinstance(array, View):
        shared = (overlap(box, array.box) for box in stored_boxes(array.source))
        return [tuple(inside(box, array.box)[axis] for axis in array.axes) for box in shared if box]
    with suppress(Exception):  # both shortcuts lean on internals of their library, and a scan is always right
        if _is_zarr(array):
            return _zarr_boxes(array)
        if is_dask(array):
            return _dask_boxes(array)
    return [whole(array.shape)]


def _is_zarr(array: object) -> TypeGuard[zarr.Array]:
    return isinstance(array, getattr(sys.modules.get("zarr"), "Array", ()))


def _layers(array: da.Array) -> Mapping[str, Mapping[str, object]]:
    return getattr(array.__dask_graph__(), "layers", {})


def _sources(array: da.Array) -> dict[str, zarr.Array | Patchwork | View]:
    """The wrapped arrays whose stored parts are known, by the name of the layer that reads each."""
    found = {str(name): layer.get(name) for name, layer in _layers(array).items() if str(name).startswith("original-")}
    known = {name: item for name, item in found.items() if _is_zarr(item) or isinstance(item, Patchwork | View)}
    return {name.removeprefix("original-"): item for name, item in known.items()}


def _zarr_boxes(array: zarr.Array) -> list[Box]:
    from zarr.core.sync import sync

    probe = list(range(1, array.ndim + 1))
    if array.fill_value or _chunk_index(array.metadata.encode_chunk_key(tuple(probe))) != probe:
        return [whole(array.shape)]
    prefix = f"{array.path}/" if array.path else ""

    async def listing() -> list[str]:
        return [key.removeprefix(prefix) async for key in array.store.list_prefix(prefix)]

    keys = sync(listing())
    if not {"zarr.json", ".zarray"} & set(keys):  # a web server that lists nothing is not an empty store
        return [whole(array.shape)]
    steps, boxes = array.shards or array.chunks, []
    for index in map(_chunk_index, keys):
        if len(index) == array.ndim:
            box = tuple(slice(at * step, (at + 1) * step) for at, step in zip(index, steps, strict=True))
            boxes.append(overlap(box, whole(array.shape)))
    return sorted(filter(None, boxes), key=lambda box: [side.start for side in box])


def _chunk_index(key: str) -> list[int]:
    return list(map(int, re.findall("[0-9]+", key))) if re.fullmatch(r"(c[./])?[0-9]+([./][0-9]+)*", key) else []


def _dask_boxes(array: da.Array) -> list[Box]:
    """Follow each block back through the graph, to see if it only passes on zeros or chunks never stored."""
    from dask.core import get_dependencies
    from dask.task_spec import Alias

    sources = _sources(array)
    if not sources and not any(map(_ZEROS.fullmatch, _layers(array))):
        return [whole(array.shape)]
    tasks = dict(array.__dask_graph__())
    stored = {name: corners(stored_boxes(source), source.ndim) for name, source in sources.items()}

    def may_hold(key: Key) -> bool:
        pending = [key]
        while pending:
            key = pending.pop()
            name, task = str(key[0] if isinstance(key, tuple) else key), tasks[key]
            if name in sources:
                if _touches(task, stored[name]):
                    return True
            elif _is_key(task, tasks):
                pending.append(task)
            elif isinstance(task, Alias) or _MOVES.fullmatch(name):
                parents = get_dependencies(tasks, key)
                if not parents:
                    return True
                pending.extend(parents)
            elif not (_ZEROS.fullmatch(name) and _is_broadcast_zero(task)):
                return True
        return False

    sides = [[slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))] for sizes in array.chunks]
    blocks = zip(product(*map(range, array.numblocks)), product(*sides), strict=True)
    return [box for index, box in blocks if may_hold((array.name, *index))]


def _is_key(task: object, tasks: Mapping[Key, object]) -> bool:
    """Assigning to a Dask array leaves, for each block untouched, just the key of the old block."""
    return isinstance(task, tuple) and isinstance(task[0], str) and task in tasks


def _is_broadcast_zero(task: Callable[[], np.ndarray]) -> bool:
    """A name proves nothing, so run the task: Dask's blocks of zeros are one value repeated, and cost nothing."""
    block = task()
    return not any(block.strides) and not block.flat[:1].any()


def _touches(task: object, ends: np.ndarray) -> bool:
    """Whether a task `getter(source, box)` reads a stored box. A task of another form is taken to."""
    arguments: tuple[object, ...] = getattr(task, "args", ())
    box = getattr(arguments[1], "value", None) if len(arguments) > 1 else None
    if not isinstance(box, tuple) or not all(isinstance(side, slice) for side in box):
        return True
    return overlapping(box, ends).size > 0
