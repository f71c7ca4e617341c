"""Images larger than memory are read and written only around the cell."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_l1plus._arrays import sparse
from napari_l1plus._arrays.sparse import filled_blocks
from napari_l1plus._io import limits
from napari_l1plus._io.formats import tiff_writer
from napari_l1plus._io.images import read_image

PLACE = np.s_[30_001:30_049, 20_470:20_534]


@pytest.fixture
def slide(cell):
    group = zarr.create_group("slide.ome.zarr")
    pixels = group.create_array(
        "0", shape=(1, 1, 1, 50_000, 50_000), chunks=(1, 1, 1, 512, 512), dtype="u1", fill_value=45
    )
    pixels[0, 0, 0, *PLACE] = cell.image
    group.attrs["ome"] = {"multiscales": [{"axes": [{"name": n} for n in "tczyx"], "datasets": [{"path": "0"}]}]}
    zarr.create_array("seeds.zarr", shape=(50_000, 50_000), chunks=(512, 512), dtype="u1")[PLACE] = cell.seeds
    rows = [f"{y + 30_001},{x + 20_470},{cell.seeds[y, x]}" for y, x in np.argwhere(cell.seeds)]
    Path("seeds.csv").write_text("\n".join(["axis-0,axis-1,label", *rows]))


@pytest.mark.parametrize("seeds", ["seeds.csv", "seeds.zarr"])
def test_one_cell_in_a_slide(cell, slide, succeeds, monkeypatch, seeds):
    read, get = set(), zarr.storage.LocalStore.get

    async def counted(store, key, *arguments, **named):
        if store.root.name in ("slide.ome.zarr", "seeds.zarr"):
            read.add((store.root.name, key))
        return await get(store, key, *arguments, **named)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", counted)
    succeeds(f"segment slide.ome.zarr {seeds} -o out.ome.zarr --continuous c.ome.zarr --overlay o.png")
    assert 0 < len(read) < 40
    assert sum(path.is_file() for path in Path("out.ome.zarr").rglob("*")) < 20
    labels = zarr.open_array("out.ome.zarr/0")
    assert np.mean((labels[PLACE] == 2) == cell.truth) > 0.95
    assert sum(np.count_nonzero(block) for _, block in filled_blocks(labels)) == np.count_nonzero(labels[PLACE])
    coarse = zarr.open_array("out.ome.zarr/1")
    np.testing.assert_array_equal(coarse[7500:7515, 5115:5135], labels[30_000:30_060:4, 20_460:20_540:4])
    with Image.open("o.png") as picture:
        assert max(picture.size) < 500


def test_a_viewer_gets_blocks_of_whole_stored_chunks(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(1, 2000, 2000, 2000), chunks=(1, 64, 100, 100), dtype="u2")
    assert read_image(tmp_path / "a.zarr").data.chunksize == (64, 300, 300)


@pytest.mark.parametrize("layout", [{}, {"tile": (256, 256), "compression": "zlib"}])
def test_large_tiff_movie_in_and_out(cell, succeeds, monkeypatch, layout):
    monkeypatch.setattr(limits, "EAGER_BYTES", 0)
    monkeypatch.setattr(limits, "WHOLE_PIXELS", 0)
    monkeypatch.setattr(sparse, "LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr(tiff_writer, "_LARGEST_PLANE", 2**22)
    place = np.s_[1, 1000:1048, 2000:2064]
    image, seeds = np.full((2, 2100, 2200), 45, np.uint8), np.zeros((2, 2100, 2200), np.uint8)
    image[place], seeds[place] = cell.image, cell.seeds
    tifffile.imwrite("a.ome.tif", image, metadata={"axes": "TYX", "PhysicalSizeX": 2, "PhysicalSizeY": 2}, **layout)
    tifffile.imwrite("s.tif", seeds, **layout)
    succeeds("segment a.ome.tif s.tif -o out.tif")
    labels = tifffile.imread("out.tif")
    assert np.mean((labels[place] == 2) == cell.truth) > 0.95
    assert np.count_nonzero(labels) == np.count_nonzero(labels[place])
    assert read_image("out.tif").scale == (1, 2, 2)


@pytest.mark.parametrize(("limit", "windowed"), [(700 * 700, False), (700 * 700 - 1, True)])
def test_the_size_decides_on_windows_whatever_the_format(cell, succeeds, monkeypatch, limit, windowed):
    monkeypatch.setattr(limits, "WHOLE_PIXELS", limit)
    image, seeds = np.full((700, 700), 45, np.uint8), np.zeros((700, 700), np.uint8)
    image[:48, :64], seeds[:48, :64] = cell.image, cell.seeds
    np.save("seeds.npy", seeds)
    np.save("lazy.npy", image)
    np.savez("eager.npz", image)
    for name in ("lazy.npy", "eager.npz"):
        printed = succeeds(f"segment {name} seeds.npy -o {name}.tif --report {name}.json")
        (run,) = json.loads(Path(f"{name}.json").read_text())["runs"]
        assert ("only windows" in printed) == ("windows" in run["seconds"]) == windowed
    np.testing.assert_array_equal(tifffile.imread("lazy.npy.tif"), tifffile.imread("eager.npz.tif"))
