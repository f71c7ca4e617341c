"""Scenes, simulated marks, resuming and export. These tests need the extra `training`; `.ci/torch` runs them."""

import numpy as np
import onnxruntime
import pytest
import torch
from PIL import Image
from scipy import ndimage as ndi

from napari_l1plus._model.sources.patches import network_input
from training import scenes, train_judge
from training.__main__ import main
from training.export import export_encoder, export_judge, export_network
from training.samples import corrected, sample_of
from training.train import Recipe
from training.train_encoder import EncoderTrainer
from training.train_network import NetworkTrainer

SMALL = Recipe(steps=6, batch=10, scenes=4)


@pytest.fixture
def nuclei(tmp_path):
    """A folder that is laid out as BBBC038 is."""
    y, x = np.indices((120, 150))
    labels = ndi.label(np.hypot(y % 30 - 15, x % 30 - 15) < 9)[0].astype(np.uint16)
    for part, pixels in ("images", (30 + 150 * (labels > 0)).astype(np.uint8)), ("masks", labels):
        (tmp_path / part).mkdir()
        Image.fromarray(pixels).save(tmp_path / part / "a.png")
    return tmp_path


def weights_of(network):
    return torch.cat([each.flatten().float() for each in network.state_dict().values()])


@pytest.mark.parametrize("kind", scenes.KINDS, ids=lambda kind: kind[0].__name__)
def test_every_look_draws_on_each_of_its_layouts_and_repeats(kind, monkeypatch):
    for layout in dict.fromkeys(kind[3]):
        monkeypatch.setattr(scenes, "KINDS", [(*kind[:3], [layout])])
        scene, again, other = (scenes.drawn_scene(np.random.default_rng(seed)) for seed in (1, 1, 2))
        assert np.isfinite(scene.channels).all()
        assert scene.channels[0].std() > 0.01
        assert np.array_equal(scene.channels, again.channels)
        assert not np.array_equal(scene.layers[0].labels, other.layers[0].labels)


def test_a_real_scene_keeps_its_labels_on_its_objects(nuclei):
    for seed in range(5):
        scene = scenes.real_scene(np.random.default_rng(seed), nuclei)
        assert np.mean((scene.channels[0] > 0.5) == (scene.layers[0].labels > 0)) > 0.9


def test_simulated_marks_tell_the_truth():
    rng = np.random.default_rng(0)
    samples = [sample_of(rng, scene) for scene in (scenes.drawn_scene(rng) for _ in range(12)) for _ in range(40)]
    for patch, (truth, tight, wide), *_ in samples:
        assert np.isfinite(network_input(patch)).all()
        assert (truth[patch.outside] < 0.5).all()
        assert (tight <= truth).all() and (truth <= wide).all()
    assert np.mean(np.concatenate([each.masks[0][each.patch.inside] for each in samples]) > 0.3) > 0.98
    assert any(each.patch.outside.any() for each in samples)
    assert any(each.patch.earlier.any() and not each.masks.any() for each in samples)


@pytest.mark.parametrize("spills", [False, True])
def test_a_correction_lands_on_the_mistake(nuclei, spills):
    rng = np.random.default_rng(3)
    sample = sample_of(rng, scenes.real_scene(rng, nuclei))
    truth = sample.masks[0] > 0.5
    found = ndi.binary_dilation(truth, iterations=4) if spills else ndi.binary_erosion(truth, iterations=3)
    again = corrected(rng, sample, found)
    side = "outside" if spills else "inside"
    added = getattr(again.patch, side).T & ~getattr(sample.patch, side)
    assert added.any()
    assert (found != truth)[added].all()
    assert corrected(rng, sample, truth) is None


def test_training_learns(nuclei):
    trainer = NetworkTrainer(Recipe(steps=400, batch=8, scenes=1), nuclei)
    scene = scenes.real_scene(np.random.default_rng(0), nuclei)
    trainer._scene = lambda _: scene
    overlaps = [trainer.learn() for _ in range(70)]
    assert np.mean(overlaps[-10:]) > np.mean(overlaps[:5]) + 0.25


@pytest.mark.parametrize("trainer", [NetworkTrainer, EncoderTrainer])
def test_a_resumed_run_equals_an_unbroken_one(nuclei, trainer):
    unbroken, cut_short = trainer(SMALL, nuclei).train(nuclei / "unbroken.pt"), trainer(SMALL, nuclei)
    for _ in range(3):
        cut_short.learn()
    cut_short.save(nuclei / "cut.pt")
    assert not torch.equal(weights_of(cut_short.network), weights_of(unbroken))
    assert torch.equal(weights_of(trainer(SMALL, nuclei).train(nuclei / "cut.pt")), weights_of(unbroken))


def test_the_exported_network_answers_as_the_trained_one(nuclei):
    network = NetworkTrainer(SMALL, nuclei).train(nuclei / "checkpoint.pt")
    export_network(network, nuclei / "network.onnx")
    patches = torch.randn(3, 8, 64, 64)
    answers = onnxruntime.InferenceSession(nuclei / "network.onnx").run(None, {"patches": patches.numpy()})
    for answer, expected in zip(answers, network(patches), strict=True):
        assert np.allclose(answer, expected.detach().numpy(), atol=0.01)


def test_the_exported_encoder_answers_as_the_trained_one_at_any_size(nuclei):
    encoder = EncoderTrainer(Recipe(steps=2, batch=2, scenes=2), nuclei).train(nuclei / "checkpoint.pt")
    export_encoder(encoder, nuclei / "encoder.onnx")
    plane = torch.randn(1, 3, 112, 48)
    (features,) = onnxruntime.InferenceSession(nuclei / "encoder.onnx").run(None, {"planes": plane.numpy()})
    embedding, logits = encoder.eval()(plane).detach().permute(0, 3, 1, 2).split([12, 5], 1)
    assert np.allclose(features, torch.cat([embedding.tanh(), logits.softmax(1)], 1).numpy(), atol=0.01)


def test_the_judge_is_fitted_to_searches_and_prefers_right_candidates(nuclei):
    cases = train_judge.searches(nuclei, 8, seed=0)
    export_judge(train_judge.fitted_judge(cases, steps=200), nuclei / "judge.onnx")
    cues, overlaps = (np.concatenate(each) for each in zip(*cases, strict=True))
    chances = onnxruntime.InferenceSession(nuclei / "judge.onnx").run(None, {"cues": cues})[0][:, 0]
    assert chances[overlaps > 0.7].mean() > chances[overlaps < 0.4].mean() + 0.4


def test_one_command_writes_the_weights(nuclei, capsys):
    files = ["--checkpoint", str(nuclei / "checkpoint.pt"), "--output", str(nuclei / "network.onnx")]
    main(["network", str(nuclei), "--steps", "1", *files])
    assert 1e6 < (nuclei / "network.onnx").stat().st_size < 5e6
    with pytest.raises(SystemExit):
        main(["network", str(nuclei / "images"), *files])
    assert "is missing or empty" in capsys.readouterr().err
