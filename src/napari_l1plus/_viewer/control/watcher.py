"""Notice when the content of a chosen layer changes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points
from napari.utils.events import Event, EventEmitter
from psygnal import Signal

_TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine", "units")


class LayerWatcher:
    """Painting emits `paint` and assignment emits `data`, but undo and redo emit only `set_data`.

    So does slicing, which is told apart by the sliders having moved. Any other refresh passes for an edit.
    """

    edited = Signal(object, str)  # the layer, and the name of napari's event
    painting = Signal(object)  # a stroke on the layer has grown; `edited` comes when it ends
    moved = Signal(object)  # its transform changed
    sliced = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._dims = viewer.dims
        self._views: dict[Layer, object] = {}
        self._muted = False

    def watch(self, layers: list[Layer]) -> None:
        for layer in self._views.keys() - set(layers):
            for emitter, callback in self._links(layer):
                emitter.disconnect(callback)
        for layer in set(layers) - self._views.keys():
            for emitter, callback in self._links(layer):
                emitter.connect(callback)
        self._views = dict.fromkeys(layers, self._view())
        for emitter in (self._dims.events.point, self._dims.events.order, self._dims.events.ndisplay):
            if layers:
                emitter.connect(self._on_dims, position="last")
            else:
                emitter.disconnect(self._on_dims)

    @contextmanager
    def muted(self) -> Iterator[None]:
        """For the plugin's own changes."""
        before, self._muted = self._muted, True
        try:
            yield
        finally:
            self._muted = before

    def _links(self, layer: Layer) -> Sequence[tuple[EventEmitter, Callable[[Event], None]]]:
        events = layer.events
        links = [(getattr(events, name), self._on_moved) for name in _TRANSFORMS] + [(events.data, self._on_edit)]
        if isinstance(layer, Labels) and not layer.multiscale:
            links += [(events.paint, self._on_edit), (events.set_data, self._on_refresh)]
            links.append((events.labels_update, self._on_painting))
        if isinstance(layer, Labels | Points):
            links.append((events.features, self._on_edit))
        return links

    def _view(self) -> object:
        return self._dims.point, self._dims.order, self._dims.ndisplay

    def _on_dims(self) -> None:
        self._views = dict.fromkeys(self._views, self._view())
        if not self._muted:
            self.sliced.emit()

    def _on_refresh(self, event: Event) -> None:
        if self._views.get(event.source) == self._view():
            self._on_edit(event)

    def _on_edit(self, event: Event) -> None:
        if not self._muted:
            self.edited.emit(event.source, event.type)

    def _on_painting(self, event: Event) -> None:
        if not self._muted:
            self.painting.emit(event.source)

    def _on_moved(self, event: Event) -> None:
        if not self._muted:
            self.moved.emit(event.source)
