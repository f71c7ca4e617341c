"""`l1plus annotate`: napari, opened on a folder of images."""

from __future__ import annotations

import argparse

from napari_l1plus._batch.pairing import images_to_annotate
from napari_l1plus._cli.demo_command import why_no_window


def run(arguments: argparse.Namespace) -> int:
    images_to_annotate(arguments.folder)  # so that a wrong folder opens no window
    if obstacle := why_no_window():
        raise RuntimeError(f"No window can open: {obstacle}.")
    from napari_l1plus._viewer.launch import run_folder

    run_folder(arguments.folder, arguments.output)
    return 0
