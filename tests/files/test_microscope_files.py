"""What microscopes write gives its pixels, axes, channel names and voxel size, or a refusal."""

import json
import os
import struct
import sys
from pathlib import Path

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
import vendor_files as write
import zarr
from PIL import Image
from vendor_files import noise

from napari_l1plus._arrays.types import is_lazy
from napari_l1plus._io import limits
from napari_l1plus._io.images import list_series, open_raster, read_image

# pynrrd warns of itself when it writes, on Python 3.12 and later.
pytestmark = [pytest.mark.usefixtures("cell"), pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")]


def assert_reads(path, pixels, axes, scale=None, unit="µm", series=None, channels=()):
    image = read_image(path, series=series)
    np.testing.assert_array_equal(image.data, pixels)
    assert (image.axes, image.channel_names) == (axes, channels)
    if scale:
        assert [axis.step for axis in image.space] == pytest.approx(scale)
        assert {axis.unit for axis in image.space} == {unit}
    return image


def names_in(path):
    return [series.name for series in list_series(Path(path))]


@pytest.mark.parametrize("companion", [False, True])
@pytest.mark.parametrize(("storage", "eager"), [({}, 0), ({"compression": "lzw"}, 0), ({"compression": "lzw"}, 2**20)])
def test_each_file_of_a_set_is_its_own_position(monkeypatch, companion, storage, eager):
    monkeypatch.setattr(limits, "EAGER_BYTES", eager)
    images = noise((3, 2, 20, 30))
    write.write_ome_set(images, lambda image, z: f"{'x' * 3 * image}a{image}.ome.tif", companion, **storage)
    Path("a0.ome.tif").unlink()
    os.rename("xxxa1.ome.tif", "renamed.ome.tif")
    for name, number in (("renamed.ome.tif", 1), ("xxxxxxa2.ome.tif", 2)):
        assert assert_reads(name, images[number], "ZYX", channels=("GFP",)).scale[-1] == number + 2
        assert names_in(name) == [f"Well {number}"]


@pytest.mark.parametrize("companion", [False, True])
def test_a_stack_in_many_files_is_read_whole_from_any(refused, companion):
    images = noise((2, 5, 20, 30))
    write.write_ome_set(images, lambda image, z: f"a{image}_{4 - z}.ome.tif", companion)
    assert_reads("a1_3.ome.tif", images[1], "ZYX", channels=("GFP",))
    assert_reads("set.companion.ome" if companion else ".", images[1], "ZYX", series="Well 1", channels=("GFP",))
    Path("p.csv").write_text("axis-0,axis-1,axis-2\n1,1,1\n2,9,9")
    assert "destroy the input" in refused("segment a1_3.ome.tif p.csv -o a1_0.ome.tif --overwrite")
    Path("a1_0.ome.tif").unlink()
    assert "lacks a1_0.ome.tif" in refused("segment a1_3.ome.tif p.csv -o out.tif")
    if companion:
        Path("set.companion.ome").unlink()
        assert "set.companion.ome describes" in refused("segment a0_3.ome.tif p.csv -o out.tif")


def test_a_set_whose_files_all_have_the_first_ones_header():
    images = noise((1, 5, 20, 30))
    write.write_ome_set(images, lambda image, z: f"a{z}.ome.tif")
    tifffile.tiffcomment("a3.ome.tif", tifffile.tiffcomment("a0.ome.tif"))
    assert_reads("a3.ome.tif", images[0], "ZYX", channels=("GFP",))


def test_a_file_with_several_images_says_so_and_a_flag_chooses(cell, succeeds, refused):
    images = np.stack([np.roll(cell.image, shift, axis=0) for shift in (0, 6)])[:, None]
    write.write_ome_set(images, lambda image, z: "a.ome.tif")
    printed = succeeds("segment a.ome.tif seeds.tif -o 0.tif")
    assert "holds 2 images (0: Well 0, 1: Well 1). Number 0 was read; --series chooses" in printed
    assert "Channels: GFP." in printed
    succeeds("segment a.ome.tif seeds.tif -o 1.tif --series 1")
    succeeds(["segment", "a.ome.tif", "seeds.tif", "-o", "named.tif", "--series", "Well 1"])
    for name, shift in (("0.tif", 0), ("1.tif", 6), ("named.tif", 6)):
        assert np.mean((tifffile.imread(name) == 2) == np.roll(cell.truth, shift, axis=0)) > 0.97
    assert "holds 2 images" in refused("segment a.ome.tif seeds.tif -o 2.tif --series 2")


SUMMARY = {"ChNames": ["DAPI", "GFP"], "z-step_um": -2, "StagePositions": [{"label": "A"}, {"label": "B"}]}


@pytest.mark.parametrize("apart", [False, True])
def test_micro_manager_positions_are_images(apart):
    pixels = noise((2, 3, 4, 2, 20, 30))  # channel, slice, frame, position
    Path("run").mkdir()
    files = {}
    for key in list(np.ndindex(pixels.shape[:4])):
        name = f"run/a_MMStack{f'_{key[3]}x' * apart}{'_1' * (key[2] > 1)}.ome.tif"  # as if it had reached 4 GB
        if key != (1, 2, 3, 1):  # the acquisition stopped before its last plane
            files.setdefault(name, {})[key] = pixels[key]
    for name, planes in files.items():
        write.write_micro_manager_stack(name, planes, SUMMARY)
    assert names_in("run") == ["A", "B"] and names_in(name) == ["A", "B"][apart:]
    first, second = pixels.transpose(3, 2, 0, 1, 4, 5)
    assert_reads("run", first, "TCZYX", (2, 0.65, 0.65), channels=("DAPI", "GFP"))
    stopped = assert_reads(name, second[:3], "TCZYX", (2, 0.65, 0.65), series="B", channels=("DAPI", "GFP"))
    assert "stopped early; its 3 whole frames" in stopped.notes[-1]


def test_a_micro_manager_plane_without_its_index():
    tag = (51123, "s", 0, json.dumps({"PixelSizeUm": 0.65}), True)
    layout = {"resolution": (15385, 15385), "resolutionunit": "CENTIMETER", "extratags": [tag], "metadata": None}
    tifffile.imwrite("a.tif", noise((20, 30)), description="ImageJ=1.51\nunit=um\n", **layout)
    assert_reads("a.tif", noise((20, 30)), "YX", (0.65, 0.65))


def test_ndtiff(refused):
    pixels = noise((2, 2, 3, 20, 30))
    keys = list(np.ndindex(pixels.shape[:3]))
    axes = [{"position": f"Pos{p}", "channel": ("GFP", "DAPI")[c], "z": z - 1} for p, c, z in keys]
    write.write_ndtiff("run", axes, [pixels[key] for key in keys])
    assert names_in("run") == ["Pos0", "Pos1"]
    for name in ("run", "run/a_NDTiffStack.tif", "run/NDTiff.index"):
        assert_reads(name, pixels[1], "CZYX", (1.5, 0.5, 0.5), series=1, channels=("GFP", "DAPI"))
    Path("run/NDTiff.index").unlink()
    assert "put its NDTiff.index beside it" in refused("segment run/a_NDTiffStack.tif seeds.tif -o out.tif")


def test_lsm_and_not_its_thumbnails():
    write.write_lsm("a.lsm", noise((3, 20, 30)), (3e-6, 2e-7, 2e-7))
    assert assert_reads("a.lsm", noise((3, 20, 30)), "ZYX", (3, 0.2, 0.2)).series_count == 1


@pytest.mark.parametrize(
    ("tag", "text", "scale", "unit"),
    [
        (34682, "[Scan]\r\nPixelWidth=4e-009\r\nPixelHeight=5e-009\r\n", (0.005, 0.004), "µm"),
        (34118, "0\r\n0\r\n0\r\n1e-009\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 4.5 nm\r\n", (4.5, 4.5), "nm"),
        (34118, "0\r\n0\r\n0\r\n3e-007\r\nAP_MAG\r\nMag = 5 X\r\n", (10.24, 10.24), "µm"),
    ],
)
def test_fei_and_zeiss_electron_microscopes(tag, text, scale, unit):
    tifffile.imwrite("a.tif", noise((20, 30)), metadata=None, extratags=[(tag, 1, len(text), text.encode(), True)])
    assert_reads("a.tif", noise((20, 30)), "YX", scale, unit)


@pytest.mark.parametrize("unit", ["nm", "s"])
def test_gatan(unit):
    tags = [(65003 + at, "s", 0, text, False) for at, text in enumerate(("nm", "nm", unit))]
    tags += [(65009 + at, "d", 1, size, False) for at, size in enumerate((4, 5, 60))]
    tifffile.imwrite("a.tif", noise((5, 20, 30)), metadata=None, extratags=tags)
    notes = assert_reads("a.tif", noise((5, 20, 30)), "ZYX", (60, 5, 4), "nm").notes
    assert ["--axes TYX" in note for note in notes] == [True] * (unit == "s")


def add_image(group, pixels, unit="picometer", **more):
    group.create_array("0", data=pixels)
    axes = [{"name": name, "type": "space", "unit": unit} for name in "yx"]
    datasets = [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [40, 50]}]}]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets, **more}]
    group.attrs["omero"] = {"channels": [{"label": "GFP"}]}


@pytest.mark.parametrize("plate", [False, True])
def test_ome_zarr_with_several_images(plate):
    root, pixels = zarr.create_group("a.zarr", zarr_format=2), noise((11, 20, 30))
    root.attrs["bioformats2raw.layout"] = 3
    root.create_group("OME")
    paths = [f"B/{at + 1}/0" if plate else str(at) for at in range(11)]
    for path, plane in zip(paths, pixels, strict=True):
        add_image(root.create_group(path), plane)
        if plate:
            root[path[:-2]].attrs["well"] = {"images": [{"path": "0"}]}
    if plate:
        root.attrs["plate"] = {"wells": [{"path": path[:-2]} for path in paths]}
    assert names_in("a.zarr") == paths
    assert_reads("a.zarr", pixels[0], "YX", (40, 50), "pm", channels=("GFP",))
    assert_reads("a.zarr", pixels[10], "YX", series=paths[10], channels=("GFP",))


@pytest.mark.parametrize("version", ["0.6", "0.6.dev2", "0.10", "1.0"])
def test_a_newer_ome_zarr_is_refused_with_a_way_in(cell, refused, succeeds, version):
    add_image(zarr.create_group("a.zarr"), cell.image, version=version)
    assert f"is OME-Zarr {version}" in refused("segment a.zarr seeds.tif -o out.tif")
    succeeds("segment a.zarr/0 seeds.tif -o out.tif --axes YX --spacing 40 50")


@pytest.mark.parametrize("frames", [6, 5])
def test_nd2(frames):
    pixels = noise((3, 2, 20, 30, 2))
    write.write_nd2("a.nd2", pixels, frames)
    assert names_in("a.nd2") == ["well 0", "well 1"]
    expected = np.moveaxis(pixels[: frames // 2, 1], -1, 1)
    assert assert_reads("a.nd2", expected, "TCYX", (0.3, 0.3), series=1, channels=("dye 0", "dye 1")).scale[0] == 3


@pytest.mark.parametrize("compression", [0, 6])
def test_czi_scenes_from_their_tiles(compression):
    pixels, tiles = noise((2, 2, 3, 20, 50)), []
    for s, c, z in np.ndindex(pixels.shape[:3]):
        at, plane = {"S": s, "C": c, "Z": z, "Y": -7 + 900 * s}, pixels[s, c, z]
        left = np.where(np.arange(30) < 20, plane[:, :30], 9)  # where they overlap, the later tile shows
        tiles += [(plane[:, 20:], at | {"X": 120, "M": 1}, 1), (left, at | {"X": 100, "M": 0}, 1)]
        tiles.append((plane[::2, ::2], at | {"X": 100, "M": 0}, 2))
    write.write_czi("a.czi", tiles, compression)
    image = assert_reads("a.czi", pixels[1], "CZYX", (1, 0.2, 0.2), series=1, channels=("DAPI", "GFP"))
    np.testing.assert_array_equal(image.levels[1], pixels[1, ..., ::2, ::2])


@pytest.mark.parametrize(
    ("phases", "recorded", "interval"),
    [
        ([(2, 5000.0), (2, 5000.0)], (), 5),
        ([(4, 0.0)], (400, 2450, 4380, 6400), 2),
        ([(4, 0.0)], (), None),
        ([(2, 1000.0), (2, 9000.0)], (0, 1000, 2000, 11000), None),
    ],
)
def test_the_frame_interval_of_an_nd2(phases, recorded, interval):
    write.write_nd2("a.nd2", noise((4, 2, 20, 30, 1)), None, phases, recorded)
    image = read_image("a.nd2")
    assert (image.axes, image.grid[0].step) == ("TYX", interval)
    assert any("uneven intervals" in note for note in image.notes) == (bool(recorded) and not interval)


@pytest.mark.parametrize(
    ("stamps", "positions", "interval"),
    [
        ((120, 180.1, 240), "", 60),
        ((), "<List><Offsets>0 30.1 60</Offsets></List>", 30),
        ((0, 9, 18), "<Interval><Increment>10</Increment></Interval>", 10),
        ((42412.25, 42412.5, 42412.75), "", 6 * 3600),
        ((0, 1, 60), "", None),
    ],
)
def test_the_frame_interval_of_a_czi(stamps, positions, interval):
    write.write_czi("a.czi", [(plane, {"T": t}, 1) for t, plane in enumerate(STACK)], 0, stamps, positions)
    assert assert_reads("a.czi", STACK, "TYX").grid[0].step == interval


@pytest.mark.parametrize(("stored", "axes"), [("ZX", "YX"), ("CZX", "CYX")])
def test_a_vertical_section_is_a_plane(cell, succeeds, stored, axes):
    pixels = np.stack([cell.image] * 2) if "C" in stored else cell.image
    write.write_lif("a.lif", {"xz": (stored, pixels)})
    assert [axis.step for axis in read_image("a.lif").space] == pytest.approx([2, 0.25])
    said = succeeds("segment a.lif seeds.tif -o out.tif")
    assert f"axes {axes}," in said and "its Z was read as Y" in said


def test_czi_in_colour():
    write.write_czi("a.czi", [(noise((20, 30, 3), np.uint8), {"C": 0}, 1)])
    assert assert_reads("a.czi", noise((20, 30, 3), np.uint8), "YXC", (0.2, 0.2)).rgb


def test_lif():
    scan, colour = noise((2, 3, 2, 20, 30)), noise((20, 30, 3), np.uint8)
    write.write_lif("a.lif", {"scan": ("MZCYX", scan), "photo": ("YXS", colour)})
    assert names_in("a.lif") == ["scan position 0", "scan position 1", "photo"]
    assert_reads("a.lif", scan[1], "ZCYX", (2, 0.25, 0.25), series=1, channels=("Blue", "Green"))
    assert assert_reads("a.lif", colour[..., ::-1], "YXC", (0.25, 0.25), series="photo").rgb


def test_imaris_without_its_padding():
    pixels = noise((11, 2, 3, 20, 30))
    write.write_imaris("a.ims", pixels)
    image = assert_reads("a.ims", pixels, "TCZYX", (2, 0.5, 0.5), channels=("dye 0", "dye 1"))
    np.testing.assert_array_equal(image.levels[1], pixels[..., ::2, ::2])


def test_hdf5_datasets():
    movie, stack = noise((3, 20, 30, 2)), noise((5, 20, 30))
    with h5py.File("a.h5", "w") as file:
        file["a/stack"], file["movie"], file["notes"], file["times"] = stack, movie, "text", np.arange(9)
        file["a/stack"].attrs["element_size_um"] = 2, 0.5, 0.25
        file["movie"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "tyxc"]})
    assert names_in("a.h5") == ["a/stack", "movie"]
    assert_reads("a.h5", movie, "TYXC")
    with h5py.File("b.h5", "w") as file:
        file["data"] = noise((2, 5, 20, 30))
    assert_reads("b.h5", noise((2, 5, 20, 30)), "TZYX")
    assert_reads("a.h5", stack, "ZYX", (2, 0.5, 0.25), series="a/stack")


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_mrc(compression):
    with mrcfile.new("a.mrc", noise((5, 20, 30)), compression) as file:
        file.voxel_size = 2, 3, 40
        file.set_extended_header(np.ones(7))
    assert_reads("a.mrc", noise((5, 20, 30)), "ZYX", (40, 3, 2), "Å")


def test_mrc_of_an_older_program():
    pixels = noise((5, 20, 30), np.uint8)
    with mrcfile.new("a.rec", pixels.view(np.int8)) as file:
        file.voxel_size = 2, 3, 40
        file.header.map, file.header.dmax, file.header.mapr, file.header.maps = b"", 254, 3, 2
    assert_reads("a.rec", pixels, "ZYX", (3, 40, 2), "Å")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti(kind, name):
    pixels = noise((2, 5, 20, 30), np.int16)
    image = kind(pixels.T, np.diag([-0.5, 0.25, 2, 1]))
    image.header.set_xyzt_units("micron", "sec")
    image.header.set_slope_inter(2, 10)
    image.to_filename(name)
    assert_reads(name, 2.0 * pixels + 10, "TZYX", (2, 0.25, 0.5))


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
def test_nrrd(name, encoding):
    pixels = noise((5, 20, 30, 2))
    header = {"encoding": encoding, "kinds": ["vector", "domain", "domain", "domain"], "space dimension": 3}
    header |= {"space directions": [[np.nan] * 3, [0.3, 0.4, 0], [0, 0.25, 0], [0, 0, 2]], "space units": ["mm"] * 3}
    nrrd.write(name, pixels, header, index_order="C")
    assert_reads(name, pixels, "ZYXC", (2, 0.25, 0.5), "mm")


def test_numbered_slices_in_natural_order_among_stray_files(refused):
    pixels = noise((12, 20, 30))
    Path("stack").mkdir()
    for z, plane in enumerate(pixels):
        tifffile.imwrite(f"stack/2024_cell3 {z}.TIF", plane, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    for name in ("Thumbs.db", "._2024_cell3 1.TIF", "._2024_cell3 2.TIF", "log1.txt", "log2.txt"):
        Path("stack", name).write_text("stray")
    Image.new("L", (5, 5)).save("stack/overview1.png")
    image = assert_reads("stack", pixels, "ZYX")
    assert image.scale == (1, 0.5, 0.5) and len(image.notes) == 1
    Path("stack/2024_cell3 5.TIF").unlink()
    assert "gaps" in read_image("stack").notes[1]
    tifffile.imwrite("stack/2024_cell3 5.TIF", pixels[0, 1:])
    with pytest.raises(ValueError, match=r"cell3 5\.TIF is 19 x 30"):
        read_image("stack")


def test_the_names_of_slices_tell_their_axes():
    pixels = noise((2, 3, 4, 2, 20, 30), np.uint8)
    Path("stack").mkdir()
    for p, t, z, c in np.ndindex(pixels.shape[:4]):
        Image.fromarray(pixels[p, t, z, c]).save(f"stack/pos{p}_t{t:03}_z{z}_ch{c}.png")
    assert_reads("stack", pixels[1], "TZCYX", series=1)
    Path("stack/pos1_t001_z1_ch1.png").unlink()
    with pytest.raises(ValueError, match="leave holes"):
        read_image("stack")


STACK = noise((3, 32, 48))
WRITERS = {
    "a.nd2": lambda: write.write_nd2("a.nd2", STACK[:, None, ..., None]),
    "a.czi": lambda: write.write_czi("a.czi", [(plane, {"Z": z}, 1) for z, plane in enumerate(STACK)]),
    "a.lif": lambda: write.write_lif("a.lif", {"a": ("ZYX", STACK)}),
    "a.ims": lambda: write.write_imaris("a.ims", STACK[None, None]),
    "a.mrc": lambda: mrcfile.write("a.mrc", STACK),
    "a.nii": lambda: nibabel.Nifti1Image(STACK.T, np.eye(4)).to_filename("a.nii"),
    "a.nii.gz": lambda: nibabel.Nifti1Image(STACK.T, np.eye(4)).to_filename("a.nii.gz"),
    "a.nrrd": lambda: nrrd.write("a.nrrd", STACK.T, {"encoding": "raw"}),
    "gz.nrrd": lambda: nrrd.write("gz.nrrd", STACK.T),
    "a.dcm": lambda: write.write_dicom("a.dcm", STACK),
    "a.lsm": lambda: write.write_lsm("a.lsm", STACK, (1e-6,) * 3),
    "a_MMStack.ome.tif": lambda: write.write_micro_manager_stack(
        "a_MMStack.ome.tif", {(0, z, 0, 0): plane for z, plane in enumerate(STACK)}, {}
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_is_refused_or_whole(name, capfd):
    WRITERS[name]()
    assert is_lazy(open_raster(Path(name)).data) or name in ("a.nii.gz", "gz.nrrd", "a.lsm")
    content, refusals = Path(name).read_bytes(), 0
    for length in np.linspace(1, len(content), 40, dtype=int):
        Path(name).unlink()
        Path(name).write_bytes(content[:length])
        try:
            np.testing.assert_array_equal(read_image(name).data, STACK)
        except ValueError as error:
            refusals += 1
            assert name in str(error) and "\n" not in str(error)
    assert 30 < refusals < 40
    assert capfd.readouterr().err == ""


ABSURD = {  # what to replace in each file, and by what
    "a.nd2": ["uiHeight\0".encode("utf-16-le") + struct.pack("<i", height) for height in (32, 2_000_000)],
    "a.czi": [struct.pack("<4siifi", b"Y", 0, height, 0, height) for height in (32, 10**9)],
    "a.lif": [f'NumberOfElements="{slices}"'.encode("utf-16-le") for slices in (3, 9)],
    "a.mrc": [struct.pack("<3i", *sizes) for sizes in ((48, 32, 3), (10**6, 10**6, 3))],
    "a.nii": [struct.pack("<4h", 3, *sizes) for sizes in ((48, 32, 3), (32000,) * 3)],
    "gz.nrrd": [b"sizes: 48 32 3", b"sizes: 900000 900000 3"],
}


@pytest.mark.parametrize("name", ABSURD)
def test_an_absurd_header_is_refused(refused, name):
    WRITERS[name]()
    Path(name).write_bytes(Path(name).read_bytes().replace(*ABSURD[name]))
    assert " claims " in refused(f"segment {name} seeds.tif -o out.tif")


@pytest.mark.parametrize(
    ("name", "library", "module", "kind"),
    [
        ("a.nd2", "nd2", "nikon", "Nikon ND2"),
        ("a.czi", "czifile", "czi", "Zeiss CZI"),
        ("a.lif", "liffile", "lif", "Leica LIF"),
        ("a.ims", "h5py", "hdf5", "HDF5 or Imaris"),
        ("a.mrc", "mrcfile", "mrc", "MRC"),
        ("a.nii.gz", "nibabel", "nifti", "NIfTI"),
        ("a.nrrd", "nrrd", "nrrd_file", "NRRD"),
        ("a.dcm", "pydicom", "dicom", "DICOM"),
    ],
)
def test_without_the_extra_the_message_names_the_format_and_the_command(
    refused, monkeypatch, name, library, module, kind
):
    WRITERS[name]()
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"napari_l1plus._io.formats.{module}", raising=False)
    message = refused(f"segment {name} seeds.tif -o out.tif")
    assert kind in message and 'pip install "napari-l1plus[formats]"' in message


def test_a_virtual_hdf5_dataset_needs_its_sources(refused):
    layout = h5py.VirtualLayout((2, 20, 30), noise((1,)).dtype)
    for z, plane in enumerate(noise((2, 20, 30))):
        with h5py.File(f"{z}.h5", "w") as file:
            layout[z] = h5py.VirtualSource(file.create_dataset("data", data=plane))
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    assert_reads("a.h5", noise((2, 20, 30)), "ZYX")
    Path("1.h5").unlink()
    assert "keeps its pixels in 1.h5" in refused("segment a.h5 seeds.tif -o out.tif")
