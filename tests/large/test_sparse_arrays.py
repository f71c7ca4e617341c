import sys

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays, basic_indices

from napari_l1plus._arrays.boxes import size_of
from napari_l1plus._arrays.sparse import empty_labels, filled_blocks, pasted
from napari_l1plus._arrays.stored import stored_boxes
from napari_l1plus._arrays.views import View

sparse = arrays(
    np.int16, array_shapes(min_dims=2, max_dims=4, max_side=7), elements=st.integers(-1, 9), fill=st.just(0)
)


def stored(values, **settings):
    array = zarr.create_array({}, shape=values.shape, dtype=values.dtype, chunks=(3,) * values.ndim, **settings)
    array[...] = values
    return array


def assigned(values):
    array = da.zeros(values.shape, dtype=values.dtype, chunks=3)
    for index in zip(*np.nonzero(values), strict=True):
        array[index] = values[index]
    return array


def in_group(values):
    group = zarr.create_group({})
    group.create_array("10", data=np.ones_like(values))
    return group.create_array("1", data=values, chunks=(3,) * values.ndim)


FORMS = {
    "numpy": lambda values: values,
    "zarr": stored,
    "zarr 2": lambda values: stored(values, zarr_format=2),
    "zarr 2, nested": lambda v: stored(v, zarr_format=2, chunk_key_encoding={"name": "v2", "separator": "/"}),
    "shards": lambda values: stored(values, shards=(6,) * values.ndim),
    "fill value": lambda values: stored(values + 1, fill_value=1),
    "group": in_group,
    "dask": lambda values: da.from_array(values, 3),
    "dask over zarr": lambda values: da.from_zarr(stored(values)),
    "rearranged": lambda values: da.from_zarr(stored(values), chunks=4).T[1:].astype(np.int32).rechunk(2),
    "computed": lambda values: (da.from_zarr(stored(values)) + 1)[::2],
    "assigned": assigned,
    "view": lambda values: View(stored(values), (-1, slice(1, None))),
}


@pytest.mark.parametrize("form", FORMS)
@given(values=sparse)
def test_the_blocks_hold_every_value(form, values):
    array = FORMS[form](values)
    np.testing.assert_array_equal(pasted(array.shape, array.dtype, filled_blocks(array)), np.asarray(array))


@pytest.mark.parametrize("wrap", [lambda z: z, da.from_zarr, lambda z: da.from_zarr(z)[1].T, lambda z: View(z, 1)])
def test_only_stored_chunks_are_candidates(wrap):
    labels = empty_labels((2, 5000, 5000), np.uint8)
    labels[1, 700:703, 4000] = 3
    assert sum(map(size_of, stored_boxes(wrap(labels)))) <= np.prod(labels.chunks)
    assert [block.sum() for _, block in filled_blocks(wrap(labels))] == [9]
    labels[1, 700:703, 4000] = 0
    assert stored_boxes(wrap(labels)) == []


def test_only_assigned_blocks_of_dask_zeros_are_candidates():
    seeds = da.zeros((10_000, 10_000), dtype=np.uint8, chunks=1000)
    seeds[10:12, 5500] = 2
    assert stored_boxes(seeds) == [np.s_[0:1000, 5000:6000]]


def test_a_store_that_lists_nothing_is_scanned():
    class Unlisted(zarr.storage.MemoryStore):
        async def list_prefix(self, prefix):
            for key in ():
                yield key

    array = zarr.create_array(Unlisted(), data=np.eye(6, dtype=np.uint8), chunks=(3, 3))
    assert sum(block.sum() for _, block in filled_blocks(array)) == 6


@pytest.mark.parametrize("wrap", [lambda z: z, lambda z: da.from_zarr(z).T])
@pytest.mark.parametrize("module", ["zarr.core.sync", "dask.task_spec"])
def test_an_array_is_scanned_when_a_library_moves_its_internals(module, wrap, monkeypatch):
    array = wrap(stored(np.eye(6, dtype=np.uint8)))
    monkeypatch.setitem(sys.modules, module, None)
    found = np.zeros(array.shape, bool)
    for box in stored_boxes(array):
        found[box] = True
    assert found.diagonal().all()


def test_chunks_under_unknown_names_are_scanned(monkeypatch):
    encoding = type(stored(np.eye(6)).metadata.chunk_key_encoding)
    monkeypatch.setattr(encoding, "encode_chunk_key", lambda _, index: "_".join(map(str, ("chunk", *index))))
    assert sum(block.sum() for _, block in filled_blocks(stored(np.eye(6)))) == 6


@pytest.mark.parametrize(
    "array",
    [
        da.ones((6, 6), chunks=3, name="zeros-0a"),
        da.from_array(np.ones((6, 6)), 3, name="zeros-0b"),
        da.zeros((6, 6), chunks=3).map_blocks(lambda block: block + 1, name="zeros-0c"),
    ],
)
def test_a_task_is_not_taken_for_zeros_by_its_name(array):
    assert sum(block.sum() for _, block in filled_blocks(array)) == 36


@given(values=sparse, data=st.data())
def test_a_view_is_sliced_like_numpy(values, data):
    index = data.draw(basic_indices(values.shape[1:]))
    parts = index if isinstance(index, tuple) else (index,)
    if any(isinstance(part, slice) and (part.step or 1) < 0 for part in parts):
        with pytest.raises(IndexError):
            View(values, 0)[index]
    else:
        np.testing.assert_array_equal(View(values, 0)[index], values[0][index], strict=True)
