"""Tracks in the Cell Tracking Challenge's layout and as GEFF, checked by the geff package."""

import sys
from functools import partial
from pathlib import Path

import geff
import numpy as np
import pytest
import tifffile
from geff.convert import from_ctc_to_geff
from geff.validate.data import ValidationConfig

from napari_l1plus._io.track_files import ctc_files, geff_files, write_folder
from napari_l1plus._ops.measure import basic_measures

FRAMES = {2: [0, 1], 3: [0, 1, 3], 4: [2, 3], 70000: [2], 6: [0, 1, 2], 7: [2]}  # 3 blinks, and 6 buds
PARENTS = {4: 2, 70000: 2, 7: 6}
LINKS = {((0, 2), (1, 2)), ((1, 2), (2, 4)), ((1, 2), (2, 70000)), ((2, 4), (3, 4)), ((0, 3), (1, 3))}
LINKS |= {((1, 3), (3, 3)), ((0, 6), (1, 6)), ((1, 6), (2, 6)), ((1, 6), (2, 7))}
MOVIE = np.zeros((5, 4, 6), np.uint32)
for column, (label, frames) in enumerate(FRAMES.items()):
    MOVIE[frames, 1, column] = label


def table_of(labels, axes):
    return basic_measures(labels, [], axes, np.diag([0.5] * len(axes) + [1]), 1, "µm", PARENTS, axes.index("T"))


def links_in(path, pixel):
    graph, metadata = geff.read(path, data_validation=ValidationConfig(graph=True, tracklet=pixel != 1))
    names = {node: (at["t"], list(FRAMES)[round(at["x"] / pixel)]) for node, at in graph.nodes(data=True)}
    return {(names[source], names[target]) for source, target in graph.edges}, graph, metadata


@pytest.mark.parametrize("axes", ["TYX", "ZTYX"])
def test_geff(tmp_path, axes):
    labels = np.stack([MOVIE] * 2) if "Z" in axes else MOVIE
    write_folder(tmp_path / "a.geff", partial(geff_files, axes, table_of(labels, axes)))
    links, graph, metadata = links_in(tmp_path / "a.geff", 0.5)
    assert links == LINKS and {at["label"] for _, at in graph.nodes(data=True)} == set(FRAMES)
    space = [(letter, "micrometer") for letter in axes.replace("T", "").lower()]
    assert [(axis.name, axis.unit) for axis in metadata.axes] == [("t", None), *space]


def test_the_challenges_layout(tmp_path):
    write_folder(tmp_path / "RES", partial(ctc_files, MOVIE, "TYX", table_of(MOVIE, "TYX")))
    masks = np.stack([tifffile.imread(tmp_path / f"RES/mask{frame:03}.tif") for frame in range(5)])
    assert masks.dtype == np.uint16 and np.array_equal(masks > 0, MOVIE > 0) and np.array_equal(masks[:2], MOVIE[:2])
    lines = np.loadtxt(tmp_path / "RES/res_track.txt", int)
    assert lines[:, 0].tolist() == np.unique(masks)[1:].tolist()
    for label, first, last, _ in lines:
        assert np.nonzero(masks == label)[0].tolist() == list(range(first, last + 1))
    from_ctc_to_geff(tmp_path / "RES", tmp_path / "a.geff")
    assert links_in(tmp_path / "a.geff", 1)[0] == LINKS


def test_the_command_replaces_only_its_own_folders(cell, succeeds, refused, monkeypatch):
    tifffile.imwrite("a.tif", np.stack([cell.image] * 2), imagej=True, metadata={"axes": "TYX"})
    command = "segment a.tif seeds.tif -o out.tif --track --ctc RES --geff a.geff --overwrite"
    for _ in range(2):
        succeeds(command)
    np.testing.assert_array_equal(tifffile.imread("RES/mask001.tif"), tifffile.imread("out.tif")[1])
    assert Path("RES/res_track.txt").read_text() == "2 0 1 0\n" and list(geff.read("a.geff")[0].edges) == [(0, 1)]
    Path("RES/notes.txt").write_text("mine")
    assert "RES is a folder" in refused(command)
    monkeypatch.setitem(sys.modules, "geff.core_io", None)
    assert "napari-l1plus[formats]" in refused(command)
