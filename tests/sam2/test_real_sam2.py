"""SAM 2.1 tiny itself. These tests need the extra `sam` and, the first time, a download; `.ci/torch` runs them."""

import json
import shutil

import numpy as np
import pytest
import tifffile
from model_scenes import ball, noisy, overlap
from skimage import data

from napari_l1plus import Segmenter, segment
from napari_l1plus._cli import main
from napari_l1plus._data.options import Options
from napari_l1plus._model.sources.sam2_files import model_folder
from napari_l1plus._model.sources.sam2_runtime import Sam2

torch = pytest.importorskip("torch")
pytest.importorskip("transformers")


def lawn(shape):
    return (0.6 + data.grass()[: shape[0], : shape[1], None] / 300) * (80, 130, 60)


@pytest.fixture(scope="module")
def horse():
    """A piebald horse on grass, with one stroke on its body and one above it."""
    truth = ~data.horse()
    y, x = np.indices(truth.shape)
    coat = np.where((np.sin(x / 17) + np.cos(y / 13 + x / 40) > 0.6)[..., None], (225, 215, 200), (110, 60, 30))
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[138:142, 110:240], seeds[10:13, 20:200] = 2, 1
    return noisy(np.where(truth[..., None], coat, lawn(truth.shape))), seeds, truth


@pytest.fixture
def encodings(monkeypatch):
    shapes, encoded = [], Sam2._encoded
    monkeypatch.setattr(Sam2, "_encoded", lambda self, rgb: shapes.append(rgb.shape[:2]) or encoded(self, rgb))
    return shapes


def test_a_whole_animal_is_outlined_from_one_encoding(horse, encodings):
    image, seeds, truth = horse
    segmenter = Segmenter(image, -1, model="sam2", device="cpu")
    assert encodings == [truth.shape]
    result = segmenter.segment(seeds)
    assert overlap(result.labels == 2, truth) > 0.83 > overlap(segment(image, seeds, -1).labels == 2, truth)
    assert (result.report.model, result.report.device) == ("sam2", "cpu") and result.report.nodes > 500

    corrected, head, tail = seeds.copy(), np.s_[30:100, 325:390], np.s_[150:205, 20:48]
    corrected[55:58, 350:353], corrected[190:193, 30:33] = 2, 1
    labels = segmenter.segment(corrected).labels
    assert (labels[corrected == 1] == 0).all() and (labels[corrected == 2] == 2).all()
    assert overlap(labels[head] == 2, truth[head]) > 0.8 and labels[tail].mean() < 0.5 * result.labels[tail].mean()
    assert overlap(labels[:, 120:200] == 2, truth[:, 120:200]) > 0.9
    assert encodings == [truth.shape]


def test_the_command_gives_what_a_script_does(horse, tmp_path, capsys):
    image, seeds, _ = horse
    paths = [str(tmp_path / name) for name in ("image.tif", "seeds.tif", "labels.tif", "report.json")]
    tifffile.imwrite(paths[0], image)
    tifffile.imwrite(paths[1], seeds)
    flags = "--model", "sam2", "--device", "cpu", "--report", paths[3]
    assert main(["segment", *paths[:2], "-o", paths[2], *flags]) == 0
    np.testing.assert_array_equal(
        tifffile.imread(paths[2]), segment(image, seeds, -1, model="sam2", device="cpu").labels
    )
    assert json.loads((tmp_path / "report.json").read_text())["options"]["sam_model"] == Options.sam_model


def test_a_small_object_in_a_large_image_is_encoded_in_a_window(encodings):
    truth, seeds = np.zeros((3000, 3000), bool), np.zeros((3000, 3000), np.uint8)
    truth[2000:2040, 700:740], seeds[2020, 720] = ball((40, 40), (20, 20), 11), 2
    labels = segment(noisy(60 + 110 * truth), seeds, model="sam2", device="cpu", windowed=True).labels
    assert overlap(np.asarray(labels) == 2, truth) > 0.85
    assert len(encodings) == 1 and max(encodings[0]) <= 512


def test_a_stack_is_followed_from_slice_to_slice(horse):
    image, seeds, truth = horse
    grass = noisy(lawn(truth.shape))
    strokes = np.stack([seeds, 0 * seeds, 0 * seeds])
    labels = segment(np.stack([image, image, grass]), strokes, -1, (50, 1, 1), model="sam2", device="cpu").labels
    assert overlap(labels[1] == 2, truth) > 0.85 and not labels[2].any()


def test_a_missing_gpu_is_named(horse):
    device = f"cuda:{torch.cuda.device_count()}"
    with pytest.raises(RuntimeError, match=f"SAM 2 cannot use device '{device}'"):
        segment(*horse[:2], -1, model="sam2", device=device)


def test_a_folder_is_loaded_only_with_whole_weights(horse, tmp_path):
    from safetensors.torch import save_file

    def load():
        return segment(*horse[:2], -1, model="sam2", sam_model=tmp_path, device="cpu").labels

    published = model_folder(Options.sam_model)
    shutil.copy(published / "config.json", tmp_path)
    torch.save({}, tmp_path / "pytorch_model.bin")
    with pytest.raises(ValueError, match=r"has no model\.safetensors"):
        load()
    (tmp_path / "model.safetensors").write_bytes(b"cut short")
    with pytest.raises(ValueError, match="holds no usable SAM 2 model"):
        load()
    save_file({"other": torch.zeros(1)}, tmp_path / "model.safetensors")
    with pytest.raises(ValueError, match="tensors are missing"):
        load()
    shutil.copyfile(published / "model.safetensors", tmp_path / "model.safetensors")
    assert overlap(load() == 2, horse[2]) > 0.83
