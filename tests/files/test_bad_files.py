"""Bad input gets one line, quickly, and leaves nothing behind."""

import errno
import json
import os
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
import zarr
from PIL import Image

from napari_l1plus._batch import run_job
from napari_l1plus._io.images import read_image


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.tif seeds.tif", "missing.tif does not exist"),
        ("image.tif missing.csv", "missing.csv does not exist"),
        ("empty.tif seeds.tif", "empty.tif is empty"),
        ("text.tif seeds.tif", "is not a TIFF"),
        (". seeds.tif", "is a folder"),
        ("image.tif", "give the image, then the seeds"),
        ("image.tif small.npy", "are 47 x 64, but the image, read as YX, is 48 x 64"),
        ("image.tif negative.npy", "negative"),
        ("image.tif fraction.npy", "no whole number"),
        ("image.tif blank.npy", "no seeds"),
        ("complex.npy seeds.tif", "real numbers"),
        ("line.npy seeds.tif", "two or more axes"),
        ("image.tif seeds.tif --mask small.npy", "mask in small.npy is 47 x 64"),
        ("image.tif seeds.tif --spacing 1 0", "positive"),
        ("image.tif seeds.tif --spacing 1 1 1", "give 2 positive"),
        ("image.tif seeds.tif --spacing 1,5", "no voxel size"),  # a decimal comma
        ("image.tif seeds.tif --axes ZYX", "one letter an axis"),
        ("image.tif seeds.tif --axes XX", "one letter an axis"),
        ("image.tif seeds.tif --threshold 2", "from 0 to 1"),
        ("image.tif seeds.tif --method best", "'compact'"),
        ("image.tif seeds.tif --device cuda:99", "cuda"),
        ("image.tif seeds.tif --colour", "--help"),
        ("image.tif seeds.tif --settings text.tif", "line 1"),
        ("image.tif seeds.tif --settings typo.json", "did you mean 'method'"),
        ("image.tif seeds.tif --overlay o.txt", ".png"),
        ("image.tif seeds.tif --continuous out.tif", "same name"),
        ("image.tif seeds.tif -o o.zarr --report o.zarr/r.json", "inside another"),
        ("image.tif seeds.tif -o out.png", ".ome.zarr"),
        ("image.tif seeds.tif -o seeds.tif --overwrite", "destroy the input"),
        ("image.tif seeds.tif -o image.tif/out.tif", "cannot be written"),
        ("image.tif seeds.tif -o mine.zarr --overwrite", "is a folder"),
    ],
)
def test_one_line_names_the_cause(cell, refused, arguments, cause):
    Path("empty.tif").touch()
    Path("mine.zarr").mkdir()
    Path("text.tif").write_text("not an image")
    Path("typo.json").write_text('{"metod": "qp"}')
    seeds = cell.seeds.astype(int)
    arrays = {"small": seeds[1:], "negative": -seeds, "fraction": seeds / 2, "blank": 0 * seeds}
    for name, array in (arrays | {"complex": 1j * seeds, "line": seeds[0]}).items():
        np.save(name, array)
    assert cause in refused(f"segment -o out.tif {arguments}").replace("CUDA", "cuda")


def test_a_full_disk_leaves_no_output_and_changes_none(cell, refused, monkeypatch):
    def fill(path, content):
        path.write_text("{")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(run_job, "write_json", fill)
    Path("out.tif").write_text("earlier")
    line = "segment image.tif seeds.tif -o out.tif --continuous c.zarr --report r.json --overwrite"
    assert "r.json cannot be written (No space" in refused(line)


STACK = np.random.default_rng(0).integers(1, 255, (5, 32, 48), np.uint8)
WRITERS = {
    "plain.tif": lambda path: tifffile.imwrite(path, STACK, metadata=None),
    "shaped.tif": lambda path: tifffile.imwrite(path, STACK, compression="zlib"),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "tiled.ome.tif": lambda path: tifffile.imwrite(path, STACK, tile=(16, 16), compression="lzw"),
    "a.png": lambda path: Image.fromarray(STACK[0]).save(path),
    "a.jpg": lambda path: Image.fromarray(STACK[0]).save(path),
    "a.npy": lambda path: np.save(path, STACK),
    "a.npz": lambda path: np.savez_compressed(path, STACK),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_is_refused_or_whole(tmp_path, name, caplog):
    path = tmp_path / name
    WRITERS[name](path)
    content, whole = path.read_bytes(), read_image(path)
    refusals = 0
    for length in np.linspace(1, len(content) - 1, 60, dtype=int):
        path.write_bytes(content[:length])
        try:
            image = read_image(path)
        except ValueError as error:
            refusals += 1
            assert name in str(error)
            assert "\n" not in str(error)
        else:
            assert image.axes == whole.axes
            np.testing.assert_array_equal(image.data, whole.data)
    assert refusals > 50
    assert not caplog.records


def test_a_damaged_chunk_names_its_file(cell, refused):
    zarr.create_array("a.zarr", data=cell.image, chunks=(16, 16))
    Path("a.zarr/c/1/1").write_bytes(b"cut")
    assert "a.zarr is truncated or damaged" in refused("segment a.zarr seeds.tif -o out.tif")


def test_pickles_are_not_opened(cell, refused):
    np.save("a.npy", np.array([[{}]]))
    np.savez("a.npz", np.array([[{}]]))
    zarr.create_array("a.zarr", data=cell.image, zarr_format=2)
    header = json.loads(Path("a.zarr/.zarray").read_text())
    Path("a.zarr/.zarray").write_text(json.dumps(header | {"filters": [{"id": "pickle"}]}))
    for name in ("a.npy", "a.npz", "a.zarr"):
        assert "pickle" in refused(f"segment {name} seeds.tif -o out.tif")


def write_absurd_headers(image):
    for name, layout in {"raw": {}, "zip": {"compression": "zlib"}, "tiles": {"tile": (16, 16)}}.items():
        tifffile.imwrite(f"absurd-{name}.tif", image, metadata=None, **layout)
        with tifffile.TiffFile(f"absurd-{name}.tif", mode="r+") as file:
            for tag in {"ImageWidth", "ImageLength", "RowsPerStrip"} & {tag.name for tag in file.pages.first.tags}:
                file.pages.first.tags[tag].overwrite(900_000, dtype=4)
    tifffile.imwrite("absurd.ome.tif", image)
    header = tifffile.tiffcomment("absurd.ome.tif")
    tifffile.tiffcomment("absurd.ome.tif", header.replace('SizeZ="1"', 'SizeZ="2000000000"'))
    claim = "ImageJ=1.54\nimages=2000000000\nslices=2000000000\n"
    tifffile.imwrite("absurd-imagej.tif", image, description=claim, metadata=None, compression="zlib")

    Image.fromarray(image).save("absurd.png")
    png = bytearray(Path("absurd.png").read_bytes())
    png[16:24] = struct.pack(">II", 900_000, 900_000)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    Path("absurd.png").write_bytes(png)
    Image.fromarray(image).save("absurd.jpg")
    jpeg = bytearray(Path("absurd.jpg").read_bytes())
    start = jpeg.index(b"\xff\xc0") + 5
    jpeg[start : start + 4] = struct.pack(">HH", 65000, 65000)
    Path("absurd.jpg").write_bytes(jpeg)

    with open("absurd.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    zarr.create_array("absurd-shape.zarr", shape=(10**9, 10**9), chunks=(64, 64), dtype="u1")
    zarr.create_array("absurd-chunk.zarr", shape=(48, 64), chunks=(10**6, 10**6), dtype="u1")


CAPPED = """
import glob, resource, psutil, zarr, napari_l1plus._cli.segment_command
from napari_l1plus._cli import main
zarr.open_array("absurd-chunk.zarr")  # starts its thread
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
for name in glob.glob("absurd*"):
    assert main(["segment", name, "seeds.tif", "-o", "out.tif"]) == 1
    assert main(["segment", "image.tif", name, "-o", "out.tif"]) == 1
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_absurd_headers_are_refused_under_a_memory_cap(cell):
    write_absurd_headers(cell.image)
    result = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    lines = result.stderr.splitlines()
    assert len(lines) == 2 * len(list(Path().glob("absurd*"))) == 20
    assert all(" claims " in line for line in lines), result.stderr


def test_files_that_would_take_hours_are_refused_unread(cell, refused):
    zarr.create_array("huge.zarr", shape=(10**6, 10**6), chunks=(512, 512), dtype="u1", fill_value=1)
    assert "In huge.zarr: Finding the labels" in refused("segment huge.zarr huge.zarr -o out.zarr")
    zarr.create_array("crumbs.zarr", shape=(8000, 8000), chunks=(1, 1), dtype="u1")
    assert "64,000,000 tiny chunks" in refused("segment crumbs.zarr seeds.tif -o out.zarr")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_an_image_too_large_for_a_memory_cap_is_refused_unread(cell, refused, monkeypatch):
    zarr.create_array("large.zarr", shape=(8000, 8000), chunks=(512, 512), dtype="u2")
    Path("points.csv").write_text("axis-0,axis-1\n1,1\n9,9")
    monkeypatch.setattr(psutil.Process, "rlimit", lambda process, kind: (process.memory_info().vms + 5 * 10**8, -1))
    assert "needs 1.2 GB of memory and 0.5 GB is free" in refused("segment large.zarr points.csv -o out.zarr")
