"""The user's choices, kept true to the viewer as layers come and go."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from napari.layers import Image, Labels, Points
from psygnal import Signal

from napari_l1plus._viewer.control.worker import Post
from napari_l1plus._viewer.model import own_layers
from napari_l1plus._viewer.model.axes import guess_axes
from napari_l1plus._viewer.model.choices import LAYERS, Choices
from napari_l1plus._viewer.model.grid import Grid, locate
from napari_l1plus._viewer.model.pixels import pixels_of
from napari_l1plus._viewer.model.request import grid_for
from napari_l1plus._viewer.model.restoring import take_restored
from napari_l1plus.mrf._devices import runs_on_gpu

_KINDS = {"image": Image, "points": Points, "mask": Image | Labels, "boundary_map": Image | Labels}


class Selection:
    changed = Signal(object, object)  # the choices before, and now
    listed = Signal()  # the layers on offer, or their names, changed
    restored = Signal(object)

    def __init__(self, viewer: Any, post: Post) -> None:
        self.viewer, self._post = viewer, post
        self.choices = Choices()
        self._by_image: dict[Any, Choices] = {}
        self._seen: set[Any] = set()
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
        if changes.get("image", self.choices.image) is not self.choices.image:
            self._set(replace(self._for_image(changes["image"]), **changes))
            return
        choices = replace(self.choices, **changes)
        if changes.get("seeds") is not None and "axes" not in changes and not _fits(choices, choices.seeds):
            guessed = replace(choices, axes=guess_axes(choices.image, choices.seeds)) if choices.image else choices
            choices = guessed if _fits(guessed, choices.seeds) else choices
        self._set(choices)

    def set_options(self, **options: Any) -> None:
        if options.get("model", self.choices.options.model) != self.choices.options.model:
            options.setdefault("threshold", None)  # each model has its own
        changed = self.choices.options.changed(**options)
        if changed.device.startswith("cuda") and not runs_on_gpu(changed.method, changed.solver):
            changed = changed.changed(device="auto")
        self.choose(options=changed)

    def offered(self, role: str) -> list[Any]:
        """The layers that can take a role of `Choices`, the top one first."""
        kind = _KINDS.get(role, Labels)
        layers = (layer for layer in reversed(self.viewer.layers) if isinstance(layer, kind))
        return [layer for layer in layers if own_layers.role_of(layer) not in own_layers.OUTPUTS]

    def offered_channels(self) -> list[Any]:
        image, grid = self.choices.image, self.grid()
        others = [layer for layer in reversed(self.offered("image")) if layer is not image]
        return [layer for layer in others if layer in self.choices.channels or (grid and _lies_on(layer, image, grid))]

    def grid(self) -> Grid | None:
        try:
            return grid_for(self.choices)
        except ValueError:
            return None

    def _set(self, choices: Choices) -> None:
        before, self.choices = self.choices, choices
        if choices.image is not None:
            self._by_image[choices.image] = choices
        if choices != before:
            self.changed.emit(before, choices)

    def _for_image(self, image: Any) -> Choices:
        """What was chosen for this image before; or else the same settings, and seeds that lie on it."""
        now = self.choices
        fresh = Choices(options=now.options, keep_objects=now.keep_objects, revision=now.revision + 1)
        if image is None:
            return fresh
        if image in self._by_image:
            return replace(self._by_image[image], options=now.options, revision=fresh.revision)
        fresh = replace(fresh, image=image, axes=guess_axes(image))
        found = self._with_seeds(fresh, [now.seeds, *self.offered("seeds")])
        if found.seeds is not None and found.seeds is now.seeds:
            found = replace(found, points=now.points, background=now.background)
        objects = own_layers.find(self.viewer, "objects", image, grid_for(found)) if found.seeds is not None else None
        return replace(found, objects=objects)

    def _with_seeds(self, choices: Choices, layers: list[Any]) -> Choices:
        """Take the first free layer that lies on the image, reading the axes anew if that is what it takes."""
        for layer in layers:
            if layer is not None and layer not in choices.layers() and own_layers.role_of(layer) != "objects":
                for axes in (choices.axes, guess_axes(choices.image, layer)):
                    if _fits(trial := replace(choices, seeds=layer, axes=axes), layer):
                        return trial
        return choices

    def _on_inserted(self) -> None:
        self._post(self._greet_new_layers)  # later, since layers often come several at once

    def _on_removed(self) -> None:
        self._drop_missing()
        self._post(self._greet_new_layers)

    def _drop_missing(self) -> None:
        present = set(self.viewer.layers)
        self._seen &= present
        self._by_image = {image: _among(old, present) for image, old in self._by_image.items() if image in present}
        self._set(_among(self.choices, present) if self.choices.image in present else self._for_image(None))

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
            self._set(replace(restored.choices, revision=self.choices.revision + 1))
            self.restored.emit(restored)
        elif sample is not None and (own := [image for image in images if image.source == sample.source]):
            self.choose(image=own[0], seeds=sample)
        elif self.choices.image is None and images:
            self.choose(image=images[0])
        elif self.choices.image is not None and self.choices.seeds is None:
            self._set(self._with_seeds(self.choices, new))
        self.listed.emit()

    def _on_renamed(self) -> None:
        if self._open:
            self.listed.emit()


def _among(choices: Choices, present: set[Any]) -> Choices:
    gone: dict[str, Any] = {name: None for name in LAYERS if getattr(choices, name) not in present}
    return replace(choices, channels=tuple(layer for layer in choices.channels if layer in present), **gone)


def _fits(choices: Choices, labels: Any) -> bool:
    try:
        return choices.image is not None and locate(choices.image, choices.axes, labels) is not None
    except ValueError:
        return False


def _lies_on(layer: Any, image: Any, grid: Grid) -> bool:
    try:
        return pixels_of(layer, image, grid) is not None
    except ValueError:
        return False
