"""`l1plus segment` gives what `segment` gives, and keeps what the files say."""

import json
import subprocess
import sys
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_l1plus import segment
from napari_l1plus._data.options import Options
from napari_l1plus._io.images import read_image


def test_every_output(cell, succeeds):
    succeeds("segment image.tif seeds.tif -o new/out.tif --continuous c.tif --overlay o.png --report r.json")
    expected = segment(cell.image, cell.seeds)
    labels = tifffile.imread("new/out.tif")
    np.testing.assert_array_equal(labels, expected.labels)
    np.testing.assert_array_equal(tifffile.imread("c.tif"), expected.continuous)
    assert np.mean((labels == 2) == cell.truth) > 0.95
    report = json.loads(Path("r.json").read_text())
    assert (report["axes"], report["runs"][0]["nodes"]) == ("YX", expected.report.nodes)
    with Image.open("o.png") as picture:
        coloured = np.ptp(np.array(picture), axis=-1) > 0
    np.testing.assert_array_equal(coloured, (labels > 0) | (cell.seeds > 0))
    assert not list(Path().rglob(".*"))


def test_it_runs_without_napari_or_qt(cell):
    script = "import sys; sys.modules.update(napari=None, qtpy=None); from napari_l1plus._cli import main; exit(main())"
    subprocess.run([sys.executable, "-c", script, "segment", "image.tif", "seeds.tif", "-o", "out.tif"], check=True)
    assert tifffile.imread("out.tif")[22, 30] == 2


@pytest.mark.parametrize("value", [2, 300, 70000, 2**40])
@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.ome.zarr"])
def test_axes_voxel_size_and_seed_values_are_kept(cell, succeeds, name, value):
    image = np.stack([[cell.image, 255 - cell.image]] * 3)
    metadata = {"axes": "ZCYX", "spacing": 2, "unit": "micron"}
    tifffile.imwrite("a.tif", image, imagej=True, resolution=(4, 2), metadata=metadata)
    seeds = np.zeros((3, 48, 64), np.int64)
    seeds[1] = np.array([0, 1, value])[cell.seeds]
    np.save("s.npy", seeds)
    succeeds(f"segment a.tif s.npy -o {name}")
    saved = read_image(name)
    assert (saved.axes, saved.scale, saved.units) == ("ZYX", (2, 0.5, 0.25), ("µm",) * 3)
    np.testing.assert_array_equal(saved.data, segment(image, seeds, 1, (2, 0.5, 0.25)).labels)
    assert saved.data.max() == value


def test_plain_tiff_output_is_for_imagej(cell, succeeds):
    succeeds("segment image.tif seeds.tif -o out.tif --spacing 0.5 0.25")
    with tifffile.TiffFile("out.tif") as file:
        assert file.is_imagej
        assert file.pages.first.resolution == (4, 2)


def test_mixed_units_give_one_spacing(cell, succeeds):
    sizes = {"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5}
    tifffile.imwrite("a.ome.tif", cell.image, metadata=sizes)
    assert "spacing 500 x 250 nm" in succeeds("segment a.ome.tif seeds.tif -o out.tif")


def test_time_lapse_segments_the_frames_that_have_seeds(cell, l1plus, succeeds):
    movie = np.stack([np.roll(cell.image, shift, axis=1) for shift in range(4)])
    tifffile.imwrite("t.tif", movie, imagej=True, metadata={"axes": "TYX", "finterval": 5})
    np.save("s.npy", [cell.seeds, 0 * cell.seeds, cell.seeds == 1, cell.seeds])
    result = l1plus("segment t.tif s.npy -o out.tif --continuous c.zarr --overlay o.png")
    assert "Frame 2 was skipped" in result.err
    saved = read_image("out.tif")
    assert (saved.axes, saved.scale[0]) == ("TYX", 5)
    assert not saved.data[1:3].any()
    expected = segment(movie[3], cell.seeds)
    np.testing.assert_array_equal(saved.data[3], expected.labels)
    np.testing.assert_array_equal(zarr.open_array("c.zarr/0")[3], expected.continuous)

    assert "every frame" in succeeds("segment t.tif seeds.tif -o all.tif")
    np.testing.assert_array_equal(tifffile.imread("all.tif"), [segment(frame, cell.seeds).labels for frame in movie])


def test_mask_and_boundary_map(cell, succeeds):
    mask = np.ones((48, 64), bool)
    mask[26:] = False
    walls = np.zeros((48, 64), np.float32)
    walls[8] = 1
    Image.fromarray(mask).convert("RGB").save("mask.png")
    tifffile.imwrite("walls.tif", walls)
    succeeds("segment image.tif seeds.tif -o out.tif --mask mask.png --boundary-map walls.tif --continuous c.tif")
    expected = segment(cell.image, cell.seeds, mask=mask, boundary_map=walls)
    np.testing.assert_array_equal(tifffile.imread("c.tif"), expected.continuous)
    assert not tifffile.imread("out.tif")[26:].any()


def test_every_option_has_a_flag(succeeds):
    for command in ("segment", "batch"):
        text = succeeds(f"{command} --help")
        assert all(f"--{option.name.replace('_', '-')}" in text for option in fields(Options))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_override_the_settings_file_and_a_report_repeats_a_run(cell, succeeds, encoding):
    text = '{\r\n"method": "QP", "threshold": "0.25", "smoothness": 2, "border_background": true\r\n}'
    Path("s.json").write_bytes(text.encode(encoding))
    flags = "--smoothness 3 --no-border-background --background none"
    succeeds(f"segment image.tif seeds.tif -o a.tif --report a.json --settings s.json {flags}")
    succeeds("segment image.tif seeds.tif -o b.tif --report b.json --settings a.json")
    options = asdict(Options(method="qp", threshold=0.25, smoothness=3, background=None))
    for name in "ab":
        assert json.loads(Path(f"{name}.json").read_text())["options"] == options
        np.testing.assert_array_equal(tifffile.imread(f"{name}.tif"), segment(cell.image, cell.seeds, **options).labels)


@pytest.mark.parametrize("name", ["out.tif", "out.ome.zarr"])
def test_nothing_is_overwritten_unless_asked(cell, succeeds, refused, name):
    succeeds(f"segment image.tif seeds.tif -o {name}")
    assert "--overwrite" in refused(f"segment image.tif seeds.tif -o {name} --report r.json")
    tifffile.imwrite("seeds.tif", np.array([0, 1, 9], np.uint8)[cell.seeds])
    succeeds(f"segment image.tif seeds.tif -o {name} --overwrite")
    assert read_image(name).data.max() == 9


def test_demo_without_a_display_writes_a_picture(cell, succeeds, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    Path("l1plus-demo.png").write_text("mine")
    succeeds("demo" if sys.platform == "linux" else "demo -o l1plus-demo-2.png")
    assert Path("l1plus-demo.png").read_text() == "mine"
    with Image.open("l1plus-demo-2.png") as picture:
        assert picture.size == (512, 512)
