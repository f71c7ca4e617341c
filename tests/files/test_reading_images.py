"""Each format gives its pixels, axes and voxel size."""

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_l1plus._io import limits
from napari_l1plus._io.images import read_image


def noise(shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape).astype(dtype)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("storage", [{}, {"byteorder": ">"}, {"compression": "lzw"}])
def test_imagej_hyperstack(tmp_path, monkeypatch, storage, lazy):
    if lazy:
        monkeypatch.setattr(limits, "EAGER_BYTES", 0)
    data = noise((2, 5, 3, 20, 30))
    metadata = {"axes": "TZCYX", "spacing": 1.5, "unit": "\\u00B5m", "finterval": 30}
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(4, 2), metadata=metadata, **storage)
    image = read_image(tmp_path / "a.tif")
    assert isinstance(image.data, np.ndarray) != lazy
    assert (image.axes, image.rgb) == ("TZCYX", False)
    assert image.scale == (30, 1.5, 1, 0.5, 0.25)
    assert image.units == ("s", "µm", None, "µm", "µm")
    np.testing.assert_array_equal(image.data, data)


def test_three_frames_are_not_colours(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise((3, 20, 30)), imagej=True, metadata={"axes": "TYX"})
    assert read_image(tmp_path / "a.tif").axes == "TYX"


def test_ome_tiff_pyramid(tmp_path):
    data = noise((2, 3, 64, 96))
    sizes = {"PhysicalSizeX": 200, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.2, "PhysicalSizeZ": 2}
    layout = {"tile": (32, 32), "compression": "zlib", "photometric": "minisblack"}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(data, subifds=1, metadata={"axes": "CZYX", **sizes}, **layout)
        file.write(data[..., ::2, ::2], subfiletype=1, **layout)
    image = read_image(tmp_path / "a.ome.tif")
    assert (image.axes, image.scale, image.units) == ("CZYX", (1, 2, 0.2, 200), (None, "µm", "µm", "nm"))
    np.testing.assert_array_equal(image.levels[0], data)
    np.testing.assert_array_equal(image.levels[1], data[..., ::2, ::2])


@pytest.mark.parametrize(("unit", "scale"), [("CENTIMETER", (0.5, 0.5)), ("INCH", (1, 1))])
def test_only_metric_resolution_is_a_calibration(tmp_path, unit, scale):
    tifffile.imwrite(tmp_path / "a.tif", noise((8, 9)), resolution=(20000, 20000), resolutionunit=unit)
    assert read_image(tmp_path / "a.tif").scale == pytest.approx(scale)


def test_planes_appended_one_by_one_are_a_stack(tmp_path):
    data = noise((12, 20, 30))
    for plane in data:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    image = read_image(tmp_path / "a.tif")
    assert image.axes == "ZYX"
    np.testing.assert_array_equal(image.data, data)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("samples", "kept"), [(1, 0), (2, 0), (3, slice(3)), (4, slice(3))])
def test_png_keeps_its_depth_and_loses_its_alpha(tmp_path, dtype, samples, kept):
    data = noise((20, 30, samples), dtype)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(data))
    image = read_image(tmp_path / "a.png")
    assert (image.axes, image.rgb) == (("YXC", True) if samples > 2 else ("YX", False))
    np.testing.assert_array_equal(image.data, data[..., kept])


def test_palette_picture_gives_its_colours(tmp_path):
    picture = Image.fromarray(noise((20, 30, 3), np.uint8)).quantize(16)
    picture.save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").data, picture.convert("RGB"))


def test_jpeg_under_a_wrong_name(tmp_path):
    Image.new("RGB", (30, 20), (200, 100, 50)).save(tmp_path / "a.tif", "JPEG")
    image = read_image(tmp_path / "a.tif")
    assert image.axes == "YXC"
    np.testing.assert_allclose(image.data[5, 5], (200, 100, 50), atol=3)


def test_numpy_files(tmp_path):
    data = np.asfortranarray(noise((12, 20, 30))).astype(">u2")
    np.save(tmp_path / "a.npy", data)
    np.savez_compressed(tmp_path / "a.npz", data)
    for name in ("a.npy", "a.npz"):
        np.testing.assert_array_equal(read_image(tmp_path / name).data, data)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr(tmp_path, zarr_format):
    data = noise((1, 2, 1, 20, 30))
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=zarr_format)
    group.create_array("full", data=data)
    axes = [{"name": "t", "type": "time"}, {"name": "stain", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    own, common = ([{"type": "scale", "scale": scale}] for scale in ([1, 1, 1, 0.25, 0.5], [1, 1, 1, 2, 2]))
    datasets = [{"path": "full", "coordinateTransformations": own}]
    attributes = {"multiscales": [{"axes": axes, "datasets": datasets, "coordinateTransformations": common}]}
    group.attrs.update(attributes if zarr_format == 2 else {"ome": attributes})
    image = read_image(tmp_path / "a.zarr")
    assert (image.axes, image.scale, image.units) == ("CYX", (1, 0.5, 1), (None, "µm", "µm"))
    np.testing.assert_array_equal(image.data, data[0, :, 0])


@pytest.mark.parametrize(
    ("shape", "seeds", "axes"),
    [
        ((48, 64, 3), (48, 64), "YXC"),
        ((3, 48, 64), (48, 64), "CYX"),
        ((3, 48, 64), (3, 48, 64), "ZYX"),
        ((48, 64, 3), (48, 64, 3), "ZYX"),
        ((5, 2, 48, 64), (5, 48, 64), "ZCYX"),
        ((1, 48, 64), (48, 64), "YX"),
    ],
)
def test_the_seeds_settle_unnamed_axes(cell, succeeds, shape, seeds, axes):
    np.save("a.npy", noise(shape))
    strokes = np.zeros(seeds, np.uint8)
    strokes.flat[[0, -1]] = 1, 2
    np.save("s.npy", strokes)
    assert f"axes {axes}," in succeeds("segment a.npy s.npy -o out.tif")


@pytest.mark.parametrize(
    ("shape", "seeds", "axes"), [((3, 3, 20, 30), (3, 20, 30), "ZCYX"), ((2, 4, 20, 30), (2, 4, 20, 30), "TZYX")]
)
def test_ambiguous_axes_name_the_flag(cell, succeeds, refused, shape, seeds, axes):
    np.save("a.npy", noise(shape))
    strokes = np.zeros(seeds, np.uint8)
    strokes.flat[[0, 300]] = 1, 2
    np.save("s.npy", strokes)
    message = refused("segment a.npy s.npy -o out.tif")
    assert "--axes" in message
    assert axes in message
    assert f"axes {axes}," in succeeds(f"segment a.npy s.npy -o out.tif --axes {axes}")
