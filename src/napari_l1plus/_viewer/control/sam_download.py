"""Offers the download of a SAM 2 model, which a solve in the viewer never starts by itself."""

from __future__ import annotations

from functools import partial

from psygnal import Signal

from napari_l1plus._model.sources.sam2_files import NotDownloaded, download
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.layers.inputs import Inputs


class SamDownload:
    changed = Signal()

    def __init__(self, selection: Selection, runner: Runner, worker: Worker) -> None:
        self._selection, self._runner, self._worker = selection, runner, worker
        self.offer: NotDownloaded | None = None
        worker.download_needed.connect(self._on_needed)
        selection.changed.connect(self._on_inputs)

    def start(self) -> None:
        if self.offer and not self._worker.is_busy("download"):
            self._selection.status.tell("")
            self._selection.status.say(f"Downloading {self.offer.name}...")
            self._worker.submit("download", partial(download, self.offer.name), self._on_downloaded)

    def _on_needed(self, offer: NotDownloaded) -> None:
        if offer.name == _wanted(self._selection.inputs):
            self.offer = offer
            self.changed.emit()

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        if _wanted(before) not in (None, _wanted(now)):
            self._worker.cancel("download")
            self._withdraw()

    def _on_downloaded(self, _folder: object) -> None:
        self._withdraw()
        self._runner.prepare_again()

    def _withdraw(self) -> None:
        self.offer = None
        self._selection.status.tell("")  # it may still hold the reason why that model could not be used
        self.changed.emit()


def _wanted(inputs: Inputs) -> str | None:
    return inputs.options.sam_model if inputs.options.model == "sam2" else None
