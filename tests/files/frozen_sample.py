"""The sample of the newest saved format. Until that is released, run this file to write it anew after a change."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from napari_l1plus._data.examples import Example
from napari_l1plus._data.hints import Hints
from napari_l1plus._data.kinds import ClassExample, Kind
from napari_l1plus._data.options import Options
from napari_l1plus._io.fingerprints import Fingerprint, file_digest, pixels_digest
from napari_l1plus._io.image_references import ImageReference
from napari_l1plus._io.saved_work import VERSION, SavedWork, save_work

IMAGE = np.arange(12, dtype=np.uint8).reshape(2, 2, 3)
NUCLEI = Kind(
    "nuclei",
    colour="#00e5ff",
    channels=(0,),
    within="tissue",
    class_examples={"day/b.tif 0": (ClassExample("tumour", (0.5, None)),)},
    filters={"size": (1.0, None)},
    former_names=("objects",),
)
TISSUE = Kind("tissue", True, channels=(), classes={2: "tumour"}, class_colours={"tumour": "#ff0000"})


def sample_table():
    columns = {"index": [5, 6, 7], "note": ["=1+1", "", None], "checked": pd.array([True, None, False], "boolean")}
    columns |= {"stage": pd.Categorical(["G1", "M", "G1"], ["G1", "S", "M"], ordered=True), "seen": [(1, 2), None, 0.5]}
    return pd.DataFrame(columns).astype({"note": object})


def sample_work(image):
    seeds = np.array([[[0, 1, 0], [0, 0, 2]], [[0, 0, 0], [300, 0, 0]]], np.uint16)
    fingerprint = Fingerprint(file_digest(image), pixels_digest(IMAGE))
    return SavedWork(
        seeds=seeds,
        axes="TYX",
        objects=np.array([[[5, 0, 0], [0, 0, 0]], [[6, 7, 0], [0, 0, 0]]], np.uint16),
        features=sample_table(),
        options=Options(method="qp", infer_background=True),
        images=(ImageReference("cells", image, IMAGE.shape, fingerprint=fingerprint),),
        image_axes="TYX",
        other_labels={"preview": 2 * (seeds == 2).astype(np.uint16), "preview_seeds": seeds * (seeds < 300)},
        hints=Hints({2: 4}, frozenset({2}), {300: [[1, 0, 0], [1, 1.5, 0], [1, 1.5, 2]]}, {2: 1}),
        examples=(Example(np.array([[[1.0, 9.0]]]), np.array([[False, True]]), (1.0, 2.0)),),
        lineage={6: 5, 7: 5},
        widget={"tracking": True, "held_lineage": [], "held_joins": []},
        kind=NUCLEI,
        other_kinds=(SavedWork(seeds % 3, "TYX", 2 * np.ones_like(seeds), kind=TISSUE, is_automatic=True),),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        np.save(image := Path(place, "cells.npy"), IMAGE)
        manifest = save_work(sample_work(image), Path(place, "sample")) / "work.json"
        content = json.loads(manifest.read_text()) | {"saved_at": "2026-01-01T00:00:00+00:00"}
        content["images"][0]["path"] = "/data/cells.npy"
        manifest.write_text(json.dumps(content, indent=2) + "\n")
        shutil.rmtree(target := Path(__file__).with_name(f"version-{VERSION}.l1plus"), ignore_errors=True)
        shutil.copytree(manifest.parent, target)
