"""Whatever is done in whatever order: nothing raises, nothing changes unasked, and the preview is a fresh solve's."""

import os
from functools import cache

import numpy as np
import pytest
import tifffile
from random_annotator import Annotator, Study
from viewer_scenes import CENTRES, discs

from napari_l1plus import segment
from napari_l1plus._data.checks import MissingSeeds
from napari_l1plus._ops.frames import FrameCache
from napari_l1plus._viewer.layers import inputs
from napari_l1plus._viewer.layers.solving import solve

IMAGE, TRUTH, SEEDS = discs()
ACTIONS, IN_A_STUDY = int(os.environ.get("L1PLUS_RANDOM_ACTIONS", 200)), 100


@pytest.mark.parametrize("seed", [0, 1])
def test_random_actions(user, folder, questions, caplog, seed):
    rng = np.random.default_rng(seed)
    user.open(IMAGE, SEEDS.copy())
    user.press("nk")

    def spot():
        return tuple(
            rng.integers(2, 62, 2) if rng.random() < 0.4 else CENTRES[rng.integers(2)] + rng.integers(-7, 8, 2)
        )

    def reopen_widget():
        user.viewer.window.remove_dock_widget("all")
        user.open_widget()

    def gesture():
        keys = [(), (), ("Shift",), ("Control",)][rng.integers(4)]
        user.mouse(*(spot() for _ in range(rng.integers(1, 3))), button=rng.choice([1, 1, 2]), keys=keys, wait=False)

    edits = [gesture] * 5 + [lambda key=key: user.press(key, wait=False) for key in "kkj"]
    looks = [lambda key=key: user.press(key, wait=False) for key in "qwnnug"]
    looks += [
        lambda: user.session.selection.set_options(method=rng.choice(["compact", "qp"]).item()),
        lambda: user.session.selection.set_options(threshold=rng.choice([0.4, 0.5]).item()),
        lambda: user.click(user.widget.finish.save, wait=False),
        lambda: user.inputs.seeds.refresh(),
        reopen_widget,
    ]

    def state():
        return np.stack([user.inputs.seeds.data, user.objects])

    for _ in range(25):
        before, steps = state(), list(user.session.selection.document.done)
        is_edit = rng.random() < 0.7
        for action in rng.choice(edits if is_edit else looks, rng.integers(1, 4)):  # without waiting between them
            action()
        user.wait()
        new, after = len([step for step in user.session.selection.document.done if step not in steps]), state()
        assert is_edit or not new
        for redo, expected in ((False, before), (True, after)):  # so the history holds every change
            for _ in range(new):
                user.undo(redo)
            np.testing.assert_array_equal(state(), expected)
        try:
            fresh = solve(user.session.runner.request(), FrameCache()).labels
        except MissingSeeds:
            fresh = 0
        np.testing.assert_array_equal(user.preview.data, fresh)
        if np.any(fresh) and not user.inputs.hints.bounds and "left out" not in user.status:
            guides = {"occupied": user.objects, "examples": user.objects, **user.inputs.options.keywords()}
            np.testing.assert_array_equal(fresh, segment(IMAGE, user.inputs.seeds.data, **guides).labels)
    assert "Unexpected error" not in caplog.text


@pytest.mark.undrawn
@pytest.mark.parametrize("seed", range(ACTIONS // IN_A_STUDY))
def test_two_viewers_on_a_folder_lose_nothing_unasked(user, colleague, questions, tmp_path, caplog, monkeypatch, seed):
    for name in ("locate", "grid_of"):  # no layer moves here, and these take a quarter of the time
        monkeypatch.setattr(inputs, name, cache(getattr(inputs, name)))
    (tmp_path / "images").mkdir()
    for at, name in enumerate("ab"):
        tifffile.imwrite(tmp_path / f"images/{name}.tif", IMAGE[8:56:2, 8:56:2] + at)
    study = Study(tmp_path / "images", questions, np.random.default_rng(seed))
    annotators = [Annotator(each, study) for each in (user, colleague)]
    for _ in range(IN_A_STUDY):
        annotators[study.rng.random() < 0.35].act()
    assert "Unexpected error" not in caplog.text
