"""What ImageJ itself makes of our files, and we of its tables. These need the package `imagej` of Debian or Ubuntu."""

import os
import shutil
import subprocess
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile

from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import open_inputs
from napari_l1plus._io.annotation import Annotation
from napari_l1plus._io.export import export
from napari_l1plus._io.label_files import write_array
from napari_l1plus._io.raster import Axis

JAR = Path("/usr/share/java/ij.jar")
pytestmark = [
    pytest.mark.skipif(not (JAR.exists() and shutil.which("java") and os.getenv("DISPLAY")), reason="needs ImageJ"),
    pytest.mark.usefixtures("cell"),
]

RING = np.zeros((48, 64), np.uint16)
RING[4:14, 20:30], RING[7:9, 23:26] = 7, 0


def printed_by(macro):
    """The words of each line."""
    Path("a.ijm").write_text(f'here = "{Path.cwd()}/";' + macro)
    command = ["java", f"-Duser.home={Path.cwd()}", "-cp", JAR, "ij.ImageJ", "-batch", Path.cwd() / "a.ijm"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)  # a fault opens a dialog
    return [line.split() for line in done.stdout.splitlines()]


def test_labels_open_with_their_frames_and_sizes():
    labels = np.zeros((3, 2, 48, 64), np.uint16)
    labels[2, 1] = RING
    grid = Axis("T", 30, "s"), Axis("Z", 2, "µm"), Axis("Y", 0.5, "µm"), Axis("X", 0.25, "µm")
    files = {"eager.tif": "u2", "chunked.tif": "u1", "continuous.tif": "f4", "wide.tif": "u4", "a.ome.tif": "u2"}
    macro = ""
    for name, dtype in files.items():
        write_array(Path(name), labels if name == "eager.tif" else da.from_array(labels), grid, np.dtype(dtype))
        macro += f"""open(here + "{name}"); setSlice(nSlices); getRawStatistics(count, mean); getVoxelSize(x, y, z, _);
            getDimensions(width, height, channels, slices, frames);
            print(nSlices, round(count * mean), frames, Stack.getFrameInterval(), z, y, x);"""
    found = np.array(printed_by(macro), float)
    assert found[:, :2].tolist() == [[6, RING.sum()]] * 5
    assert found[:3, 2:].tolist() == [[3, 30, 2, 0.5, 0.25]] * 3  # plain ImageJ reads no OME header


def test_the_roi_manager_goes_to_each_outline():
    macro, expected = "", []
    for axes in "TYX", "TCYX", "TYXS", "ZYX", "ZCYX", "TZYX", "TZCYX":
        own, lengths = axes.replace("C", "").replace("S", ""), {"T": 4, "Z": 3, "C": 2, "Y": 48, "X": 64, "S": 3}
        objects = np.zeros([lengths[letter] for letter in own], np.uint16)
        objects[*({"T": 3, "Z": 1}[letter] for letter in own[:-2])] = RING
        export([Annotation(axes, [objects], objects, own, (1,) * len(own.strip("T")), {})], Path(axes))
        pixels = np.zeros([lengths[letter] for letter in axes], np.uint8)
        tifffile.imwrite(f"{axes}.tif", pixels, imagej=True, metadata={"axes": axes})
        macro += f"""open(here + "{axes}.tif"); roiManager("reset");
            roiManager("open", here + "{axes}/imagej/{axes}_RoiSet.zip"); roiManager("select", 0);
            Stack.getPosition(c, z, t); getRawStatistics(count); Roi.getBounds(x, y, _, _); print(t, z, count, y, x);"""
        expected.append([4 if "T" in axes else 1, 2 if "Z" in axes else 1, np.count_nonzero(RING), 4, 20])
    assert np.array(printed_by(macro), int).tolist() == expected


def test_measured_points_come_back_on_their_pixels():
    tifffile.imwrite("a.tif", RING, imagej=True, resolution=(1 / 0.0941275,) * 2, metadata={"unit": "um"})
    rows = printed_by('open(here + "a.tif"); for (at = 0; at < 48; at++) { makePoint(at, at); run("Measure"); }')
    Path("Results.csv").write_text("\n".join(",".join(row[-2:]) for row in rows))  # with no window, it prints them
    seeds = open_inputs(Job(Path("a.tif"), Path("Results.csv"), Path("unused.tif"))).seeds
    np.testing.assert_array_equal(seeds > 0, np.eye(48, 64))
