"""How the image and its objects are drawn: channels as a composite, and objects as outlines, filled or hidden."""

from __future__ import annotations

import warnings
from weakref import WeakKeyDictionary

from napari.layers import Image, Labels
from psygnal import Signal

from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.composite import channel_layers, mend_contrast, show_composite
from napari_l1plus._viewer.layers.origins import note_origins, origin_of

# The opacity of outlines and of filled objects. What is committed is fainter than what is still to be.
_OPACITY = {"objects": (0.8, 0.35), "preview": (1.0, 0.55)}
# napari draws outlines in the image's pixels, at each change. On a larger plane they are too slow, and too thin to see.
_LARGEST_OUTLINED = 2048**2


class Display:
    changed = Signal()

    def __init__(self, selection: Selection) -> None:
        self._selection, self._viewer = selection, selection.viewer
        self.is_hidden = False
        self._fill: bool | None = None  # until the user chooses, the size of the image does
        self._drawn: WeakKeyDictionary[Labels, tuple[int, float]] = WeakKeyDictionary()
        self._composed: WeakKeyDictionary[Image, str] = WeakKeyDictionary()  # with the axes that it had then
        selection.changed.connect(self._on_inputs)
        self._viewer.layers.events.inserted.connect(self._draw)
        self._viewer.dims.events.ndisplay.connect(self._draw, position="last")
        warnings.filterwarnings("ignore", "Contours are not displayed")  # napari slices for 3D before it tells anyone

    @property
    def is_filled(self) -> bool:
        """Regions start filled, since an outline does not say on which side of it they lie."""
        by_default = self._selection.inputs.kind.is_regions or self._plane_pixels() > _LARGEST_OUTLINED
        return by_default if self._fill is None else self._fill

    def toggle_fill(self) -> None:
        self._fill, self.is_hidden = not self.is_filled, False
        self._draw()
        self.changed.emit()

    def set_hidden(self, is_hidden: bool) -> None:
        if is_hidden != self.is_hidden:
            self.is_hidden = is_hidden
            self._draw()
            self.changed.emit()

    def _plane_pixels(self) -> int:
        grid = self._selection.grid()
        return grid.shape[grid.axes.index("Y")] * grid.shape[grid.axes.index("X")] if grid else 0

    def _draw(self) -> None:
        """A layer is set only when it should look otherwise, so that the user's own settings last."""
        objects = [each.objects for each in self._selection.inputs.kinds]
        roles = {layer: "objects" if layer in objects else own_layers.role_of(layer) for layer in self._viewer.layers}
        is_filled = self.is_filled or self._viewer.dims.ndisplay == 3
        contour = 0 if is_filled else 1 + (self._plane_pixels() > _LARGEST_OUTLINED / 4)
        with self._selection.watcher.muted():
            for layer, role in roles.items():
                if role in _OPACITY:
                    layer.events.visible.connect(self._draw, position="last")
                if role in _OPACITY and layer.visible:  # napari 0.6 cannot restyle a hidden one after a switch to 3D
                    look = contour, 0.0 if self.is_hidden else _OPACITY[role][is_filled]
                    if look != self._drawn.get(layer):
                        self._drawn[layer], layer.opacity = look, look[1]
                        if layer.contour != contour:
                            layer.contour = contour

    def _on_inputs(self) -> None:
        self._draw()
        if (inputs := self._selection.inputs).image is not None and self._composed.get(inputs.image) != inputs.axes:
            self._selection.post(self._compose)  # later, since layers may be on their way in or out

    def _compose(self) -> None:
        """An array that a script has added is shown as the script wants."""
        viewer, image, axes = self._viewer, self._selection.inputs.image, self._selection.inputs.axes
        if image is None or self._composed.get(image) == axes:
            return
        self._composed[image] = axes
        note_origins(viewer)
        with self._selection.watcher.muted(), self._selection.status.guard():
            for layer in channel_layers(viewer, image):
                viewer.layers.remove(layer)
                image.visible = True
            if origin_of(image).path and self._selection.grid() and not show_composite(viewer, image, axes):
                mend_contrast(image)
