"""`l1plus demo`"""

from __future__ import annotations

import argparse
import itertools
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from napari_l1plus._io.atomic import check_target, publish
from napari_l1plus._io.overlay import check_picture_name, write_overlay
from napari_l1plus._ops.segment import segment
from napari_l1plus._samples import micrograph

_START_QT = "from qtpy.QtWidgets import QApplication; QApplication([])"


def run(arguments: argparse.Namespace) -> int:
    if arguments.output is None:
        obstacle = why_no_window()
        if obstacle is None:
            from napari_l1plus._viewer.launch import run_demo

            run_demo()
            return 0
        print(f"No window can open: {obstacle}. Segmenting the sample without one.", flush=True)
    path = arguments.output or _free_name(arguments.overwrite)
    check_picture_name(path)
    check_target(path, arguments.overwrite)
    sample = micrograph()
    result = segment(sample.image, sample.seeds, sample.channel_axis, sample.spacing)
    publish(
        {path: lambda stage: write_overlay(stage, sample.image, "YXC", True, sample.seeds, result.labels, 1)},
        arguments.overwrite,
    )
    print(f"Found {result.report.objects} glands. Wrote {path}")
    return 0


def why_no_window() -> str | None:
    needs_server = sys.platform not in ("win32", "darwin")
    if needs_server and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display"
    if not any(map(find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        return 'Qt is not installed (pip install "napari[pyqt6]")'
    # Qt aborts its process if the display is dead or a system library is missing, so another process tries first.
    if needs_server and subprocess.run([sys.executable, "-P", "-c", _START_QT], capture_output=True).returncode:
        return "Qt cannot start on this display (run `napari` to see why)"
    return None


def _free_name(overwrite: bool) -> Path:
    names = (Path(f"l1plus-demo{f'-{number}' * (number > 1)}.png") for number in itertools.count(1))
    return next(name for name in names if overwrite or not name.exists())
