"""SAM 2 in the widget: the download waits for the user, and saved work does not need the model."""

import numpy as np
import pytest
from sam2_stand_in import StandIn, ringed
from viewer_scenes import overlap, restart

from napari_l1plus._model.sources import sam2_files
from napari_l1plus._viewer.control import sam_download

pytestmark = pytest.mark.undrawn


def test_a_model_is_downloaded_only_by_the_button(user, monkeypatch, tmp_path):
    sam, fetched = StandIn(monkeypatch), []
    monkeypatch.setattr("napari_l1plus._model.objects.load_sam2", lambda name, _: sam2_files.model_folder(name) and sam)
    monkeypatch.setattr(sam2_files, "_local_copy", lambda name: tmp_path if name in fetched else None)
    monkeypatch.setattr(sam2_files, "_size_of", lambda name: 156_000_000)
    for module in sam2_files, sam_download:
        monkeypatch.setattr(module, "download", fetched.append)
    image, seeds, truth = ringed((200, 240), 70)
    user.open(image, seeds)
    button, model = user.widget.sam.download, user.widget.advanced.options["model"]
    assert not user.shows(button)
    user.pick(model, "sam2")
    assert user.shows(button) and "156 MB" in button.text and "press Download" in user.status and not fetched
    user.pick(model, "auto")
    assert not user.shows(button) and "Download" not in user.status
    user.pick(model, "sam2")
    user.click(button)
    assert fetched == ["facebook/sam2.1-hiera-tiny"] and not user.shows(button) and "Download" not in user.status
    assert overlap(user.preview.data, truth) > 0.95


def test_saved_work_opens_whole_without_the_model(user, folder, monkeypatch):
    image, seeds, truth = ringed((200, 240), 70)
    layer, _ = user.open(image, seeds)
    with monkeypatch.context() as installed:
        StandIn(installed)
        user.session.selection.set_options(model="sam2", sam_model="Lab/Sam")
        user.wait()
        user.click(user.widget.finish.commit)
        user.dab((10, 10))
        user.wait()
        user.click(user.widget.finish.save)
    objects, strokes = np.array(user.objects), np.array(user.inputs.seeds.data)
    assert overlap(objects, truth) > 0.95 and strokes.any()
    monkeypatch.setattr(sam2_files, "find_spec", lambda name: None)
    restart(user, folder, keep=[layer])
    np.testing.assert_array_equal(user.objects, objects)
    np.testing.assert_array_equal(user.inputs.seeds.data, strokes)
    assert (user.inputs.options.model, user.inputs.options.sam_model) == ("sam2", "Lab/Sam")
    assert "napari-l1plus[sam]" in user.status
    user.pick(user.widget.advanced.options["model"], "auto")
    assert "SAM" not in user.status and np.asarray(user.preview.data).any()
