"""A fresh widget for each test, in a real viewer; or in one with no canvas, if the test is marked `undrawn`."""

import gc

import napari
import pytest
from napari.settings import get_settings
from npe2 import PluginManager
from qtpy.QtWidgets import QFileDialog, QMessageBox
from undrawn_viewer import UndrawnViewer
from viewer_scenes import Gate, User, end_session

from napari_l1plus import Segmenter

pytest.register_assert_rewrite("random_annotator")


@pytest.fixture(scope="session", autouse=True)
def readers():
    """A viewer with no window does not look for plugins by itself."""
    PluginManager.instance().discover()


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    """napari collects garbage whenever a layer goes, which would take longer than the tests."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(scope="module")
def window(qapp):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(get_settings()), "save", lambda *args, **kwargs: None)  # leave the user's settings alone
        viewer = napari.Viewer(show=False)
        gc.freeze()  # for the window's own objects too
        yield viewer
        viewer.close()


@pytest.fixture
def user(request, qtbot, tmp_path, monkeypatch):
    monkeypatch.setenv("L1PLUS_DATA", str(tmp_path / "data"))
    if request.node.get_closest_marker("undrawn") and "shown" not in request.fixturenames:
        window = UndrawnViewer()
        monkeypatch.setattr(napari, "current_viewer", lambda: window)
    else:
        window = request.getfixturevalue("window")
    user = User(window, qtbot)
    yield user
    window.window.remove_dock_widget("all")
    window.dims.ndisplay = 2
    end_session(window)
    window.layers.clear()
    user.dock_window.hide()  # last: if drawn layers go while it is hidden, OpenGL crashes when it is shown again


@pytest.fixture
def colleague(user, qtbot):
    """A second viewer."""
    other = User(UndrawnViewer(), qtbot)
    yield other
    end_session(other.viewer)
    other.viewer.layers.clear()


@pytest.fixture
def shown(user, qtbot):
    """Put the window on the screen. Most tests do not, since drawing without a GPU takes most of their time."""
    user.dock_window.resize(1366, 740)
    with qtbot.waitExposed(user.dock_window):
        user.dock_window.show()


@pytest.fixture
def solves(monkeypatch):
    """The options of each solve that is started. The functions in `before` run at its start."""

    class Solves(list):
        before = ()

    calls, segment = Solves(), Segmenter.segment

    def recorded(self, seeds, **options):
        calls.append(options)
        for function in calls.before:
            function()
        return segment(self, seeds, **options)

    monkeypatch.setattr(Segmenter, "segment", recorded)
    return calls


@pytest.fixture
def gate(solves):
    gate = Gate()
    solves.before = [gate.wait]
    yield gate
    gate.opened.set()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Where Save writes."""
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *args: (str(tmp_path / "day"), ""))
    return tmp_path / "day.l1plus"


@pytest.fixture
def questions(monkeypatch):
    """The questions that the widget asks. Each gets the `answer`."""

    class Questions(list):
        answer = QMessageBox.StandardButton.No

    asked = Questions()
    monkeypatch.setattr(QMessageBox, "question", lambda _parent, _title, text, *_: asked.append(text) or asked.answer)
    return asked
