"""The chosen layers and settings, kept true to the viewer as layers come and go."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points
from psygnal import Signal

from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.watcher import LayerWatcher
from napari_l1plus._viewer.control.worker import Post
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.grid import Grid, locate
from napari_l1plus._viewer.layers.header import axes_of
from napari_l1plus._viewer.layers.inputs import LAYERS, Inputs
from napari_l1plus._viewer.layers.pixels import pixels_of
from napari_l1plus._viewer.layers.restoring import take_restored
from napari_l1plus.mrf._devices import runs_on_gpu

_KINDS = {"image": Image, "points": Points, "mask": Image | Labels, "boundary_map": Image | Labels}


class Selection:
    changed = Signal(object, object)  # the inputs before, and now
    listed = Signal()  # the layers on offer, or their names, changed
    restored = Signal(object)

    def __init__(self, viewer: ViewerModel, post: Post, status: Status) -> None:
        self.viewer, self.post, self.status = viewer, post, status
        self.watcher = LayerWatcher(viewer)
        self.inputs = Inputs()
        self._by_image: dict[Image, Inputs] = {}
        self._seen: set[Layer] = set()
        self._open = False

    def open(self) -> None:
        self._open = True
        self.viewer.layers.events.inserted.connect(self._on_inserted)
        self.viewer.layers.events.removed.connect(self._on_removed)
        self._drop_missing()
        self._greet_new_layers()

    def close(self) -> None:
        self._open = False
        self.viewer.layers.events.inserted.disconnect(self._on_inserted)
        self.viewer.layers.events.removed.disconnect(self._on_removed)

    def choose(self, **changes: Any) -> None:
        if changes.get("image", self.inputs.image) is not self.inputs.image:
            self._set(replace(self._for_image(changes["image"]), **changes))
            return
        inputs = replace(self.inputs, **changes)
        if changes.get("seeds") is not None and "axes" not in changes and not _fits(inputs, inputs.seeds):
            guessed = replace(inputs, axes=axes_of(inputs.image, inputs.seeds)) if inputs.image else inputs
            inputs = guessed if _fits(guessed, inputs.seeds) else inputs
        self._set(inputs)

    def set_options(self, **options: object) -> None:
        if options.get("model", self.inputs.options.model) != self.inputs.options.model:
            options.setdefault("threshold", None)  # each model has its own
        changed = self.inputs.options.changed(**options)
        if changed.device.startswith("cuda") and not runs_on_gpu(changed.method, changed.solver):
            changed = changed.changed(device="auto")
        self.choose(options=changed)

    def offered(self, role: str) -> list[Layer]:
        """The layers that can take a role of `Inputs`, the top one first."""
        kind = _KINDS.get(role, Labels)
        layers = (layer for layer in reversed(self.viewer.layers) if isinstance(layer, kind))
        return [layer for layer in layers if own_layers.role_of(layer) not in own_layers.OUTPUTS]

    def offered_channels(self) -> list[Layer]:
        image, grid = self.inputs.image, self.grid()
        others = [layer for layer in reversed(self.offered("image")) if layer is not image]
        return [layer for layer in others if layer in self.inputs.channels or (grid and _lies_on(layer, image, grid))]

    def grid(self) -> Grid | None:
        try:
            return self.inputs.grid()
        except ValueError:
            return None

    def _set(self, inputs: Inputs) -> None:
        before, self.inputs = self.inputs, inputs
        if inputs.image is not None:
            self._by_image[inputs.image] = inputs
        if inputs != before:
            self.changed.emit(before, inputs)

    def _for_image(self, image: Image) -> Inputs:
        """What was chosen for this image before; or else the same settings, and seeds that lie on it."""
        now = self.inputs
        fresh = Inputs(options=now.options, keep_objects=now.keep_objects, revision=now.revision + 1)
        if image is None:
            return fresh
        if image in self._by_image:
            return replace(self._by_image[image], options=now.options, revision=fresh.revision)
        fresh = replace(fresh, image=image, axes=axes_of(image))
        found = self._with_seeds(fresh, [now.seeds, *self.offered("seeds")])
        if found.seeds is not None and found.seeds is now.seeds:
            found = replace(found, points=now.points, background=now.background)
        objects = own_layers.find(self.viewer, "objects", image, found.grid()) if found.seeds is not None else None
        return replace(found, objects=objects)

    def _with_seeds(self, inputs: Inputs, layers: list[Layer]) -> Inputs:
        """Take the first free layer that lies on the image, reading the axes anew if that is what it takes."""
        for layer in layers:
            if layer is not None and layer not in inputs.layers() and own_layers.role_of(layer) != "objects":
                for axes in (inputs.axes, axes_of(inputs.image, layer)):
                    if _fits(trial := replace(inputs, seeds=layer, axes=axes), layer):
                        return trial
        return inputs

    def _on_inserted(self) -> None:
        self.post(self._greet_new_layers)  # later, since layers often come several at once

    def _on_removed(self) -> None:
        self._drop_missing()
        self.post(self._greet_new_layers)

    def _drop_missing(self) -> None:
        present = set(self.viewer.layers)
        self._seen &= present
        self._by_image = {image: _among(old, present) for image, old in self._by_image.items() if image in present}
        self._set(_among(self.inputs, present) if self.inputs.image in present else self._for_image(None))

    def _greet_new_layers(self) -> None:
        if not self._open:
            return
        new = [layer for layer in self.offered("seeds") if layer not in self._seen]
        for layer in set(self.viewer.layers) - self._seen:
            layer.events.name.connect(self._on_renamed)
        self._seen = set(self.viewer.layers)
        images = self.offered("image")
        sample = next((layer for layer in new if layer.source.sample), None)
        if restored := take_restored(self.viewer):
            self._set(replace(restored.inputs, revision=self.inputs.revision + 1))
            self.restored.emit(restored)
        elif sample is not None and (own := [image for image in images if image.source == sample.source]):
            self.choose(image=own[0], seeds=sample)
        elif self.inputs.image is None and images:
            self.choose(image=images[0])
        elif self.inputs.image is not None and self.inputs.seeds is None:
            self._set(self._with_seeds(self.inputs, new))
        self.listed.emit()

    def _on_renamed(self) -> None:
        if self._open:
            self.listed.emit()


def _among(inputs: Inputs, present: set[Layer]) -> Inputs:
    gone: dict[str, Any] = {name: None for name in LAYERS if getattr(inputs, name) not in present}
    return replace(inputs, channels=tuple(layer for layer in inputs.channels if layer in present), **gone)


def _fits(inputs: Inputs, labels: Labels) -> bool:
    try:
        return inputs.image is not None and locate(inputs.image, inputs.axes, labels) is not None
    except ValueError:
        return False


def _lies_on(layer: Layer, image: Image, grid: Grid) -> bool:
    try:
        return pixels_of(layer, image, grid) is not None
    except ValueError:
        return False
