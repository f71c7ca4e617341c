"""Each output is opened by a reader or a validator that shares no code with its writer."""

import json
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image, ImageSequence

from napari_l1plus import segment
from napari_l1plus._arrays import sparse
from napari_l1plus._io.images import read_image
from napari_l1plus._io.saved_work import SavedWork, load_work, save_work

SIZES = {"PhysicalSizeZ": 2, "PhysicalSizeY": 500, "PhysicalSizeYUnit": "nm", "PhysicalSizeX": 0.5, "TimeIncrement": 3}


@pytest.fixture
def written(cell, succeeds):
    """Segment a movie of volumes that is stored with these axes. Returns what the labels must be, as TZYX."""

    def run(axes, outputs):
        movie, seeds = np.tile(cell.image, (2, 3, 1, 1)), np.zeros((2, 3, 48, 64), np.uint8)
        seeds[1, 0] = cell.seeds
        for name, array in (("a.ome.tif", movie), ("s.ome.tif", seeds)):
            tifffile.imwrite(name, np.einsum(f"TZYX->{axes}", array), metadata={"axes": axes, **SIZES})
        succeeds(f"segment a.ome.tif s.ome.tif {outputs}")
        return np.stack([seeds[0], segment(movie[1], seeds[1], spacing=(4, 1, 1)).labels])

    return run


def planes_of(path):
    with Image.open(path) as file:
        tags = dict(file.tag_v2)
        return np.stack([np.array(page) for page in ImageSequence.Iterator(file)]), tags[270], tags


def validated(path, kind):
    """The attributes of an OME-Zarr, if they suit this model of version 0.4."""
    module = pytest.importorskip(f"ome_zarr_models.v04.{kind}")
    model = module.ImageLabelAttrs if kind == "image_label" else module.ImageAttrs
    return model.model_validate(json.loads(Path(path, ".zattrs").read_text()))


@pytest.mark.parametrize("axes", ["TZYX", "ZTYX"])
def test_ome_zarr(written, axes):
    expected = written(axes, "-o out.ome.zarr --continuous c.ome.zarr")
    labels = validated("out.ome.zarr", "image_label")
    continuous = validated("c.ome.zarr", "image")
    assert labels.image_label is not None
    for (image,) in (labels.multiscales, continuous.multiscales):
        assert [axis.name for axis in image.axes] == list("tzyx")
        assert [axis.unit for axis in image.axes] == ["second", "micrometer", "nanometer", "micrometer"]
        assert image.datasets[0].coordinateTransformations[0].scale == [3, 2, 500, 0.5]
    np.testing.assert_array_equal(zarr.open_array("out.ome.zarr/0"), expected)
    assert read_image("out.ome.zarr").is_labels and not read_image("c.ome.zarr").is_labels


def test_ome_zarr_with_two_axes_of_frames(cell, succeeds, refused):
    np.save("a.npy", np.tile(cell.image, (2, 2, 1, 1)))
    succeeds("segment a.npy seeds.tif -o out.zarr --axes TTYX")
    validated("out.zarr", "image_label")
    assert read_image("out.zarr").axes == "TTYX"
    np.save("a.npy", np.tile(cell.image, (2, 2, 2, 1, 1)))
    assert "as .tif" in refused("segment a.npy seeds.tif -o more.zarr --axes TTTYX")


@pytest.mark.parametrize(("axes", "in_memory"), [("TZYX", 2**26), ("ZTYX", 2**26), ("TZYX", 0)])
def test_ome_tiff(written, monkeypatch, axes, in_memory):
    ome_types = pytest.importorskip("ome_types")
    monkeypatch.setattr(sparse, "LARGEST_IN_MEMORY", in_memory)
    expected = np.einsum(f"TZYX->{axes}", written(axes, "-o out.ome.tif"))
    planes, header, _ = planes_of("out.ome.tif")
    pixels = ome_types.from_xml(header.encode("latin-1").decode(), validate=False).images[0].pixels
    assert pixels.dimension_order.value.replace("C", "") == axes[::-1]
    assert (pixels.size_t, pixels.size_z, pixels.physical_size_z, pixels.time_increment) == (2, 3, 2, 3)
    assert (pixels.physical_size_y, pixels.physical_size_y_unit.value) == (500, "nm")
    np.testing.assert_array_equal(planes.reshape(expected.shape), expected)


def test_imagej_tiff_overlay_and_report(written):
    expected = written("TZYX", "-o out.tif --continuous c.tif --overlay o.png --report r.json")
    planes, header, tags = planes_of("out.tif")
    assert {"images=6", "slices=3", "frames=2", "spacing=2.0", "finterval=3.0", "yunit=nm"} <= set(header.split())
    assert (1 / tags[282], 1 / tags[283]) == pytest.approx((0.5, 500))
    np.testing.assert_array_equal(planes.reshape(expected.shape), expected)
    np.testing.assert_array_equal(planes_of("c.tif")[0] > 0.5, planes > 0)
    assert imagecodecs.png_decode(Path("o.png").read_bytes()).shape == (48, 64, 3)
    assert json.loads(Path("r.json").read_text(), parse_constant=pytest.fail)["axes"] == "TZYX"


def test_chunked_work_keeps_its_own_order_of_axes(tmp_path):
    seeds = sparse.empty_labels((3, 3, 4, 5), np.uint8)
    seeds[0, 2, 1, 1] = 7
    loaded = load_work(save_work(SavedWork(seeds, "ZTYX"), tmp_path / "w"))
    np.testing.assert_array_equal(loaded.seeds[:], seeds[:])
