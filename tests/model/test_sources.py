"""Each source of the region term by itself, before any blend or relaxation on pixels."""

import os
import subprocess
import sys
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from model_scenes import ball, disc, noisy, overlap

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._data.options import Options
from napari_l1plus._model.dabs import find_dabs, without
from napari_l1plus._model.intensities import Intensities
from napari_l1plus._model.labelling import Stopwatch
from napari_l1plus._model.memo import Memo
from napari_l1plus._model.picture import checked_picture
from napari_l1plus._model.regions.region_model import RegionModel
from napari_l1plus._model.sources.network_source import NetworkSource
from napari_l1plus._model.sources.patches import SIDE, Patch, View, network_input
from napari_l1plus._model.sources.source import Prompts
from napari_l1plus._model.sources.superpixel_source import SuperpixelSource
from napari_l1plus._model.strokes import read_strokes

SOURCES = {
    "network": lambda picture: NetworkSource(Intensities(picture.channels, None), np.ones(3), Memo()),
    "superpixels": lambda picture: SuperpixelSource(RegionModel(picture), np.ones(3), Memo()),
}


def asker(name, image):
    """A function from seeds to the source's estimate of the first object."""
    picture, options = checked_picture(image, None, None, None, None), Options(infer_background=name == "network")
    source = SOURCES[name](picture)

    def ask(seeds):
        strokes = read_strokes(picture, seeds, None, None, options)
        dabs = find_dabs(strokes, np.ones(3), False)[0]
        prompts = Prompts(without(strokes, dabs))
        prompts = replace(prompts, strokes=strokes, dabs=dabs, uncorrected=prompts) if dabs else prompts
        return source.estimates(prompts, [1], options, Stopwatch())[1]

    return ask


def mask_of(estimate, shape):
    return estimate.chances.on(whole((1, *shape)))[0] > 0.5


@pytest.mark.parametrize("name", SOURCES)
def test_a_source_gives_chances_and_keeps_them_while_the_prompts_stay(name):
    image, seeds, truth = disc()
    ask = asker(name, image)
    estimate = ask(seeds)
    assert overlap(mask_of(estimate, truth.shape), truth) > 0.93
    assert 0 <= estimate.chances.values.min() <= estimate.chances.values.max() <= 1.0001
    assert estimate.confidence > 0.6
    assert estimate.edge_kind == "step"
    assert ask(seeds.copy()) is estimate


@pytest.mark.parametrize("name", SOURCES)
def test_a_source_heeds_background_paint_on_the_object(name):
    pair = ball((100, 140), (50, 50), 24) | ball((100, 140), (50, 82), 24)
    seeds = np.zeros(pair.shape, np.uint8)
    seeds[4:7, 5:135], seeds[49:52, 40:60], seeds[35:65, 86:89] = 1, 2, 1
    found = mask_of(asker(name, noisy(50 + 120 * pair))(seeds), pair.shape)
    assert found[40:60, 35:60].all()
    assert not found[:, 90:].any()


def test_the_network_is_less_sure_where_there_is_no_object():
    image, _, truth = disc((160, 160))
    on, off = (2 * ball(truth.shape, place, 0) for place in ((80, 80), (25, 130)))
    ask = asker("network", image)
    assert ask(on).confidence > ask(off).confidence + 0.2


def test_superpixels_reach_along_a_shape_that_no_view_resolves():
    y, x = np.indices((300, 300))
    maze = ((y % 40 < 6) & (abs(x - 150) < 130) | (abs(x - 150) < 3)) & (abs(y - 143) < 104)
    seeds = np.zeros(maze.shape, np.uint8)
    seeds[60:200, 149:151], seeds[280:284, 20:280], seeds[100:104, 30:120] = 2, 1, 1
    assert overlap(mask_of(asker("superpixels", noisy(50 + 120 * maze))(seeds), maze.shape), maze) > 0.9


@pytest.mark.parametrize("steps", [(0.3, 0.3), (1, 1), (2.7, 0.6)])
def test_a_view_samples_and_spreads_at_the_right_places(steps):
    y, x = np.indices((300, 200))
    view, ramp = View(y.shape, (140.3, 99.5), steps), 3.0 * y + x
    rows, columns = np.arange(135, 146), np.arange(95, 105)
    assert np.allclose(view.spread(view.cut(ramp[view.box]), rows, columns), ramp[np.ix_(rows, columns)], atol=0.2)


def test_a_patch_ignores_contrast_and_knows_what_is_missing():
    channels = np.random.default_rng(0).random((3, 40, 40), np.float32)
    channels[:, :, :10] = np.nan
    view = View((40, 40), (19.5, 19.5), (1, 1))
    marks = view.marks(np.array([[20, 20]])), np.zeros((SIDE, SIDE), bool), np.zeros((SIDE, SIDE), np.float32)
    plain, changed = (
        network_input(Patch(*view.pixels(each), *marks)) for each in (channels, 5 - 3 * channels[[0, 2, 1]])
    )
    assert np.allclose(plain, changed, atol=0.01)
    assert np.count_nonzero(plain[3] == 0) == 40 * 30


def test_the_weights_are_small():
    assert len(files("napari_l1plus._model.sources").joinpath("network.onnx").read_bytes()) < 5e6


def test_any_number_of_threads_gives_the_same_labels():
    program = """
import hashlib, numpy as np, skimage.data, napari_l1plus
seeds = np.zeros((303, 384), int)
seeds[[55, 125, 195, 265], [45, 100, 155, 245]] = 2, 3, 4, 5
result = napari_l1plus.segment(skimage.data.coins(), seeds, infer_background=True)
print(hashlib.sha1(result.continuous.tobytes()).hexdigest(), np.count_nonzero(result.labels))
"""

    def run(threads):
        counts = dict.fromkeys(["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))
        return subprocess.check_output([sys.executable, "-c", program], env=os.environ | counts, text=True)

    one = run(1)
    assert int(one.split()[1]) > 4000
    assert run(3) == one
