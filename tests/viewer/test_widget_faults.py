"""Things that go wrong, or go away, while the worker runs."""

import os
import subprocess
import sys
import textwrap
import threading
import warnings

import numpy as np
import pytest
from viewer_scenes import CENTRES, assert_finds, discs

pytestmark = pytest.mark.undrawn

IMAGE, TRUTH, SEEDS = discs()


def start_held_solve(user, gate):
    layers = user.viewer.add_image(IMAGE), user.viewer.add_labels(SEEDS.copy())
    user.until(gate.entered.is_set)
    return layers


def test_progress_shows_and_cancel_stops_the_solve(user, gate):
    start_held_solve(user, gate)
    user.until(lambda: user.widget.status.progress.format() == "held")
    assert user.widget.status.progress.value() == 50
    user.click(user.widget.status.cancel)
    user.until(gate.stopped.is_set)
    assert (user.status, user.preview, user.shows(user.widget.status.cancel)) == ("Cancelled.", None, False)
    assert user.shows(user.widget.status.segment)
    gate.opened.set()
    user.press("g")
    assert_finds(user.preview.data, TRUTH)


def test_a_late_answer_is_dropped_and_only_the_newest_request_runs(user, gate, solves):
    gate.deaf = True
    _, seeds = start_held_solve(user, gate)
    shown = []
    user.session.preview.changed.connect(lambda: shown.append(int(user.preview.data.max())))
    for value in (4, 5, 6):
        seeds.fill(CENTRES[1], value)
        user.qtbot.wait(5)
    gate.opened.set()
    user.wait()
    assert shown == [6] and len(solves) == 2


def test_only_the_gui_thread_touches_layers(user, solves):
    workers, touchers = set(), set()
    solves.before = [lambda: workers.add(threading.current_thread())]

    def note(_event):
        touchers.add(threading.current_thread())

    user.viewer.layers.events.connect(note)
    user.open(IMAGE, SEEDS.copy())
    user.press("k")
    user.viewer.layers.events.disconnect(note)
    assert touchers == {threading.main_thread()} and workers and not workers & touchers


@pytest.mark.parametrize("which", [0, 1])
def test_an_input_deleted_during_a_solve_stops_it(user, gate, which):
    user.viewer.layers.remove(start_held_solve(user, gate)[which])
    user.until(gate.stopped.is_set)
    user.wait()
    assert user.preview is None
    assert ("no image", "Click on an object")[which] in user.status


def test_layers_renamed_during_a_solve_keep_their_roles(user, gate):
    image, seeds = start_held_solve(user, gate)
    image.name, seeds.name = "a", "b"
    gate.opened.set()
    user.wait()
    preview = user.preview
    preview.name = "mine"
    user.press("g")
    assert user.preview is preview and len(user.viewer.layers) == 4
    assert (user.widget.inputs.image.current_choice, user.widget.inputs.seeds.current_choice) == ("a", "b")


def test_deleted_outputs_come_back(user, gate):
    gate.opened.set()
    user.open(IMAGE, SEEDS.copy())
    user.press("k")
    user.viewer.layers.remove(user.inputs.objects)
    user.wait()
    assert not user.widget.finish.undo.enabled
    gate.opened.clear(), gate.entered.clear()
    user.inputs.seeds.data = np.roll(SEEDS, 1, axis=0)
    user.until(gate.entered.is_set)
    user.viewer.layers.remove(user.preview), user.viewer.layers.remove(user.continuous)
    gate.opened.set()
    user.wait()
    assert_finds(user.preview.data, TRUTH)
    assert user.continuous.data.max() == 1
    user.press("k")
    assert user.inputs.objects.data.max() == 2


@pytest.mark.parametrize(("error", "text"), [(KeyError("boom"), "KeyError: 'boom'"), (MemoryError(), "Memory ran")])
def test_an_exception_in_the_worker_is_shown(user, solves, error, text):
    def fail():
        raise error

    solves.before = [fail]
    user.open(IMAGE, SEEDS.copy())
    assert user.status.startswith(text)
    solves.before = []
    user.press("g")
    assert_finds(user.preview.data, TRUTH)


@pytest.mark.filterwarnings("always:the disk is slow")
def test_warnings_in_the_worker_are_shown(user, solves):
    solves.before = [lambda: warnings.warn("the disk is slow", stacklevel=1)]
    image = IMAGE.astype(np.float32)
    image[60, 50:57] = np.nan
    user.viewer.add_image(image, contrast_limits=(0, 255), visible=False), user.viewer.add_labels(SEEDS.copy())
    user.wait()
    assert "the disk is slow" in user.status
    assert any("7" in line and "NaN" in line for line in user.status.splitlines()[1:])
    assert_finds(user.preview.data, TRUTH)


def test_negative_seeds_are_refused_and_left_as_they_are(user):
    strokes = np.where(SEEDS == 3, -3, SEEDS.astype(np.int16))
    _, seeds = user.open(IMAGE, strokes.copy())
    assert "-3" in user.status and user.preview is None
    np.testing.assert_array_equal(seeds.data, strokes)


def test_closing_the_widget_stops_the_solve_and_frees_the_keys(user, gate):
    start_held_solve(user, gate)
    user.viewer.window.remove_dock_widget(user.widget)
    user.until(gate.stopped.is_set)
    assert not user.viewer.keymap and len(user.viewer.layers) == 2


def test_the_process_exits_when_its_window_is_closed_during_a_solve(tmp_path):
    script = """
        import napari
        from qtpy.QtCore import QTimer
        from qtpy.QtWidgets import QApplication
        from viewer_scenes import Gate, discs
        from napari_l1plus import Segmenter

        gate = Gate()
        Segmenter.segment = lambda *args, **kwargs: gate.wait()
        viewer = napari.Viewer()
        image, _, seeds = discs()
        viewer.add_image(image), viewer.add_labels(seeds)
        dock, _ = viewer.window.add_plugin_dock_widget("napari-l1plus")
        timer = QTimer(interval=20, timeout=lambda: gate.entered.is_set() and (timer.stop(), dock.window().close()))
        timer.start()
        napari.run()
        print("stopped" if gate.stopped.wait(60) else "running")
    """
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "NAPARI_CONFIG": str(tmp_path / "a.yaml")}
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout.strip()) == (0, "stopped"), done.stderr
    assert "Traceback" not in done.stderr
