"""What surrounds SAM 2, on a stand-in that needs no torch. `tests/sam2` has the real model."""

import numpy as np
import pytest
from model_scenes import ball, overlap
from sam2_stand_in import StandIn, ringed

from napari_l1plus import Segmenter, segment
from napari_l1plus._cli.parser import build_parser
from napari_l1plus._data.options import Options
from napari_l1plus._model.sources import sam2_files
from napari_l1plus._model.sources.sam2_runtime import _usable_device


@pytest.fixture
def sam(monkeypatch):
    return StandIn(monkeypatch)


def test_a_click_gives_the_whole_and_its_part_is_another_reading(sam):
    image, seeds, truth = ringed((200, 240), 70)
    segmenter = Segmenter(image, model="sam2")
    assert sam.pictures == [image.shape]  # before any mark
    result = segmenter.segment(seeds)
    assert overlap(result.labels == 2, truth) > 0.95 and len(sam.prompts) == 1
    others = [segmenter.segment(seeds, readings={2: at}).labels == 2 for at in range(1, result.report.readings[2])]
    assert max(overlap(other, image > 200) for other in others) > 0.8
    assert len(sam.pictures) == len(sam.prompts) == 1


def test_background_is_a_point_only_where_the_mask_covers_it(sam):
    image, seeds, truth = ringed((200, 240), 70)
    seeds[5, 10:230] = 1
    assert overlap(segment(image, seeds, model="sam2").labels == 2, truth) > 0.95
    assert sam.prompts == [[1]]
    seeds[100, 175] = 1
    labels = segment(image, seeds, model="sam2").labels
    assert [1, 0] in sam.prompts and not labels[97:104, 172:179].any() and labels[100, 120] == 2


def test_a_correction_keeps_the_chosen_reading(sam):
    image, seeds, _ = ringed((200, 240), 70)
    segmenter, core = Segmenter(image, model="sam2"), image > 200
    count = segmenter.segment(seeds).report.readings[2]
    seeds[100, 127] = 1
    result = segmenter.segment(seeds, readings={2: count - 1})
    assert overlap(result.labels == 2, core) > 0.6 and not result.labels[100, 127]
    assert result.report.readings[2] == count > 1


def test_a_box_is_passed_on_and_holds_the_object(sam):
    image, seeds, truth = ringed((200, 240), 70)
    box = np.s_[25:175, 45:150]
    labels = segment(image, seeds, model="sam2", bounds={2: (box, np.ones((150, 105), bool))}).labels
    assert sam.prompts[0] == [2, 3, 1] and not labels[:, 150:].any() and overlap(labels[box] == 2, truth[box]) > 0.9


def test_small_neighbours_share_a_window_of_a_large_image(sam):
    truth = sum(value * ball((900, 1100), centre, 9) for value, centre in [(2, (700, 900)), (3, (730, 960))])
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[700, 900], seeds[730, 960] = 2, 3
    labels = segment(np.uint8(40 + 100 * (truth > 0)), seeds, model="sam2", infer_background=True).labels
    assert min(overlap(labels == value, truth == value) for value in (2, 3)) > 0.85
    assert sorted(sam.pictures) == [(512, 512), (900, 1100)]


def test_a_large_object_is_found_from_a_small_part_of_it(sam):
    image, seeds, truth = ringed((900, 1100), 400)
    assert overlap(segment(image, seeds, model="sam2").labels == 2, truth) > 0.95
    assert (512, 512) in sam.pictures


@pytest.mark.parametrize(("depth", "thickness"), [(15, 10), (131, 1)])
def test_a_stack_is_followed_until_the_object_ends(sam, depth, thickness):
    image, seeds, truth = ringed((depth, 130, 140), 55, (thickness, 1, 1))
    labels = segment(image, seeds, spacing=(thickness, 1, 1), model="sam2").labels
    assert overlap(labels == 2, truth) > 0.9 and not labels[[0, -1]].any()
    assert len(sam.pictures) < 20


def test_a_mark_on_a_slice_beyond_the_object_starts_another_part(sam):
    image, seeds, truth = (np.concatenate([each, each]) for each in ringed((15, 130, 140), 55, (10, 1, 1)))
    assert overlap(segment(image, seeds, spacing=(10, 1, 1), model="sam2").labels == 2, truth) > 0.9


@pytest.mark.parametrize("channels", [2, 3, 7])
def test_any_channels_and_missing_pixels_make_a_picture(sam, channels):
    image, seeds, truth = ringed((200, 240), 70)
    image = np.stack([image * 1e3 - 5e4] * channels)
    image[:, :20] = np.nan
    assert overlap(segment(image, seeds, 0, model="sam2").labels == 2, truth) > 0.95


def test_a_gpu_is_for_sam_and_needs_no_cupy(sam):
    sam.device = "cuda:1"
    report = segment(*ringed((200, 240), 70)[:2], model="sam2", device="cuda:1").report
    assert report.device == "cpu, SAM 2 on cuda:1"
    assert [_usable_device(device, 2) for device in ("auto", "cpu", "cuda")] == ["cuda:0", "cpu", "cuda:0"]
    with pytest.raises(RuntimeError, match="device 'cuda:2': use one of cpu, cuda:0, cuda:1"):
        _usable_device("cuda:2", 2)


def test_without_the_extra_one_line_says_what_to_install(monkeypatch):
    monkeypatch.setattr(sam2_files, "find_spec", lambda name: None)
    with pytest.raises(RuntimeError, match=r'^SAM 2 is not installed; run pip install "napari-l1plus\[sam\]"'):
        segment(*ringed((200, 240), 70)[:2], model="sam2")


def test_the_name_of_a_model_keeps_its_capitals(tmp_path):
    assert build_parser().parse_args(["segment", "a", "-o", "b", "--sam-model", "Lab/Sam"]).sam_model == "Lab/Sam"
    assert Options(sam_model=tmp_path).sam_model == str(tmp_path)
    with pytest.raises(ValueError, match="sam_model is ''; use a name or a folder"):
        Options(sam_model="")
