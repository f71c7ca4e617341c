"""The chosen layers and settings, kept true to the viewer as layers come and go."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points
from napari.utils.events import Event
from psygnal import Signal

from napari_l1plus._data.kinds import Kind, place_of
from napari_l1plus._data.options import Options
from napari_l1plus._viewer.control.document import Document
from napari_l1plus._viewer.control.status import Status
from napari_l1plus._viewer.control.watcher import LayerWatcher
from napari_l1plus._viewer.control.worker import Post
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.channels import renumbered
from napari_l1plus._viewer.layers.grid import Grid, locate
from napari_l1plus._viewer.layers.header import axes_of
from napari_l1plus._viewer.layers.inputs import KIND_LAYERS, PAINTED, Inputs, KindInputs
from napari_l1plus._viewer.layers.origins import note_origins
from napari_l1plus._viewer.layers.pixels import pixels_of
from napari_l1plus._viewer.layers.preview_state import Solved
from napari_l1plus._viewer.layers.restoring import take_restored
from napari_l1plus.mrf._devices import runs_on_gpu

_NOTES = {"seeds": "hints", "objects": "lineage"}  # what is known of a layer's labels, and goes with that layer
_KINDS = {"image": Image, "points": Points, "mask": Image | Labels, "boundary_map": Image | Labels}


class Selection:
    changed = Signal(object, object)  # the inputs before, and now
    leaving = Signal(object, object)  # the same, just before the image or a layer with work on it is let go
    listed = Signal()  # the layers on offer, or their names, changed
    restored = Signal(object)

    def __init__(self, viewer: ViewerModel, post: Post, status: Status) -> None:
        self.viewer, self.post, self.status = viewer, post, status
        self.watcher = LayerWatcher(viewer)
        self.inputs = Inputs(options=Options(infer_background=True))
        self.document = Document()
        self.documents: dict[tuple[Image, object], Document] = {}  # each level and window of an image has its own
        self._by_image: dict[Image, Inputs] = {}
        self._set_aside: dict[tuple[Layer, str], Any] = {}  # the notes and previews of what is no longer chosen
        self._seen: set[Layer] = set()
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)

    def choose(self, **changes: Any) -> None:
        if changes.get("image", self.inputs.image) is not self.inputs.image:
            self._set(replace(self._for_image(changes["image"]), **changes))
            if self.inputs.image is not None:
                with self.watcher.muted():
                    own_layers.bring_forward(self.viewer, self.inputs.image, self.inputs.all_painted())
                self._show_marks()
            return
        if changes.get("objects") is not None and changes["objects"] is self.inputs.seeds:
            changes.setdefault("seeds", None)
        for role, name in _NOTES.items():
            if changes.get(role, old := getattr(self.inputs, role)) is not old:
                if old is not None:
                    self._set_aside[old, name] = getattr(self.inputs, name)
                changes.setdefault(name, self._set_aside.get((changes[role], name), getattr(Inputs(), name)))
        inputs = replace(self.inputs, **changes)
        if changes.get("seeds") is not None and "axes" not in changes and not _fits(inputs, inputs.seeds):
            guessed = replace(inputs, axes=axes_of(inputs.image, inputs.seeds)) if inputs.image else inputs
            inputs = guessed if _fits(guessed, inputs.seeds) else inputs
        self._set(inputs)

    def set_kinds(self, kinds: Sequence[KindInputs], place: int | None = None) -> None:
        """Replace the image's kinds, and choose the one at `place`."""
        before, inputs = self.inputs, self.inputs.with_kinds(kinds, place)
        has_new_mask = inputs.kind.within and inputs.place != before.place  # what it lies within may have changed
        self._set(replace(inputs, revision=inputs.revision + bool(has_new_mask)))
        if (inputs.place, inputs.seeds) != (before.place, before.seeds):
            self._show_marks()

    def choose_kind(self, place: int) -> None:
        self.set_kinds(self.inputs.kinds, place)

    def change_kind(self, **changes: Any) -> None:
        """Change fields of the chosen `Kind`."""
        self.choose(kind=replace(self.inputs.kind, **changes))

    def set_options(self, **options: object) -> None:
        if options.get("model", self.inputs.options.model) != self.inputs.options.model:
            options.setdefault("threshold", None)  # each model has its own
        changed = self.inputs.options.changed(**options)
        if changed.solver_device.startswith("cuda") and not runs_on_gpu(changed.method, changed.solver):
            changed = changed.changed(device="auto")
        self.choose(options=changed)

    def offered(self, role: str) -> list[Layer]:
        """The layers that can take a role of `Inputs`, the top one first."""
        kind = _KINDS.get(role, Labels)
        layers = (layer for layer in reversed(self.viewer.layers) if isinstance(layer, kind))
        taken = [layer for each in self.inputs.others for layer in each.painted()]
        return [layer for layer in layers if own_layers.role_of(layer) not in own_layers.OUTPUTS and layer not in taken]

    def offered_channels(self) -> list[Layer]:
        image, grid = self.inputs.image, self.grid()
        others = [layer for layer in reversed(self.offered("image")) if layer is not image]
        return [layer for layer in others if layer in self.inputs.channels or (grid and _lies_on(layer, image, grid))]

    def grid(self) -> Grid | None:
        return _grid_of(self.inputs)

    def _set(self, inputs: Inputs) -> None:
        before = self.inputs
        if _held(before) - _held(inputs):
            self.leaving.emit(before, inputs)
        if inputs.image is before.image is not None:
            if (inputs.channels, inputs.axes) != (before.channels, before.axes) and inputs.kinds == before.kinds:
                inputs = renumbered(before, inputs)
            if inputs.preview is before.preview and inputs.place == before.place:
                inputs = self._with_own_preview(inputs)
        self.inputs = inputs
        if inputs.image is None:
            self.document = Document()
        else:
            self._by_image[inputs.image] = inputs
            if before.layers() != inputs.layers():
                grid = self.grid()
                place = (grid.level, *(side.start for side in grid.window)) if grid else ()
                self.document = self.documents.setdefault((inputs.image, place if any(place) else ()), Document())
        if inputs != before:
            self.changed.emit(before, inputs)

    def _show_marks(self) -> None:
        """Only the chosen kind's. The objects of all kinds stay in view."""
        kinds, active = self.inputs.kinds, self.viewer.layers.selection.active
        with self.watcher.muted():
            for place, each in enumerate(kinds):
                for layer in filter(None, (each.seeds, each.points, each.background)):
                    if layer.visible != (place == self.inputs.place):
                        layer.visible = place == self.inputs.place
        if any(active in each.painted() for each in self.inputs.others):
            self.viewer.layers.selection.active = self.inputs.image

    def _with_own_preview(self, inputs: Inputs) -> Inputs:
        """A preview lies on one level and window of its image, and waits there while another is chosen."""
        if (inputs.layers(), inputs.axes) == (self.inputs.layers(), self.inputs.axes):
            return inputs
        grids = self.grid(), _grid_of(inputs)
        left, entered = (f"preview {inputs.place} {grid and (grid.level, grid.window)}" for grid in grids)
        self._set_aside[inputs.image, left] = inputs.preview
        return replace(inputs, preview=self._set_aside.pop((inputs.image, entered), Solved()))

    def _for_image(self, image: Image) -> Inputs:
        """What was chosen for this image before; or else the same settings, and any free layers that lie on it."""
        now = self.inputs
        fresh = Inputs(**vars(replace(now.for_other_image(), kind=Kind())), revision=now.revision + 1)
        if image is None:
            return fresh
        if known := self._by_image.get(image):
            options = now.options if known.kind.name == now.kind.name else known.options
            return replace(known, options=options, revision=fresh.revision)
        fresh = replace(fresh, image=image, axes=axes_of(image))
        return self._with_free_layers(fresh, self.offered("seeds"))

    def _with_free_layers(self, inputs: Inputs, layers: list[Labels]) -> Inputs:
        """Take layers that no image uses, reading the axes anew if that is what it takes for them to fit."""
        used = {layer for each in (inputs, *self._by_image.values()) for layer in each.all_layers()}
        for layer in layers:
            is_anothers = own_layers.role_of(layer) and layer not in own_layers.made_for(self.viewer, inputs.image)
            if layer not in used and not is_anothers and getattr(inputs, role := _likely_role(layer)) is None:
                for axes in (inputs.axes, axes_of(inputs.image, layer)):
                    if _fits(trial := replace(inputs, axes=axes, **{role: layer}), layer):
                        inputs = trial
                        break
        return inputs

    def _on_inserted(self) -> None:
        self.post(self.take_new_layers)  # later, since layers often come several at once

    def _on_removed(self, event: Event) -> None:
        present = set(self.viewer.layers)
        self._seen &= present
        self._set_aside = {key: notes for key, notes in self._set_aside.items() if key[0] in present}
        self._set(_among(self.inputs, present) if self.inputs.image in present else self._for_image(None))
        self._by_image = {image: _among(old, present) for image, old in self._by_image.items() if image in present}
        self.documents = {key: document for key, document in self.documents.items() if key[0] in present}
        for document in self.documents.values():
            document.forget(event.value)
        self.post(self.take_new_layers)

    def take_new_layers(self) -> None:
        """Give each layer that has come since the last call the role that it is most likely meant for."""
        note_origins(self.viewer)
        new = [layer for layer in self.offered("seeds") if layer not in self._seen]
        for layer in set(self.viewer.layers) - self._seen:
            layer.events.name.connect(self._on_renamed)
            if isinstance(layer, Image) and own_layers.role_of(layer) in (
                None,
                "channel",
            ):  # a new kind takes the channels in view
                layer.events.visible.connect(self._on_renamed)
        self._seen = set(self.viewer.layers)
        images = self.offered("image")
        sample = next((layer for layer in new if layer.source.sample), None)
        if restored := take_restored(self.viewer):
            inputs, known = restored.inputs, self._by_image.get(restored.inputs.image)
            if restored.was_open and known and known.kinds[0].seeds is inputs.seeds:
                inputs = _completed(known, inputs)
            else:
                inputs = inputs.with_kinds(inputs.kinds, restored.place)
            self._set(replace(inputs, revision=self.inputs.revision + 1))
            if inputs.others:
                self._show_marks()
            self.restored.emit(restored)
        elif sample is not None and (own := [image for image in images if image.source == sample.source]):
            self.choose(image=own[0], seeds=sample)
        elif self.inputs.image is None and images:
            self.choose(image=images[0])
        elif self.inputs.image is not None:
            self._set(self._with_free_layers(self.inputs, new))
        self.listed.emit()

    def _on_renamed(self) -> None:
        self.listed.emit()


def _grid_of(inputs: Inputs) -> Grid | None:
    try:
        return inputs.grid()
    except ValueError:
        return None


def _likely_role(layer: Labels) -> str:
    """Another tool's result is taken for objects, since a commit would erase it if it were taken for strokes."""
    if own := own_layers.role_of(layer):
        return own
    data, name = layer.data, layer.name.lower()
    is_full = isinstance(data, np.ndarray) and np.count_nonzero(data) > data.size / 10 and data.max() > 3
    is_named = re.search("masks|cellpose|stardist|objects|segment|predict|truth", name)
    return "objects" if (is_full or is_named) and "seed" not in name else "seeds"


def _held(inputs: Inputs) -> set[tuple[str, Layer]]:
    """The image and the layers with work on them, each with its role."""
    pairs = [("image", inputs.image), *((role, getattr(each, role)) for each in inputs.kinds for role in PAINTED)]
    return {(role, layer) for role, layer in pairs if layer is not None}


def _among(inputs: Inputs, present: set[Layer]) -> Inputs:
    kinds = []
    for each in inputs.kinds:
        gone: dict[str, Any] = {name: None for name in KIND_LAYERS if getattr(each, name) not in present}
        gone |= {name: getattr(Inputs(), name) for role, name in _NOTES.items() if role in gone}
        kinds.append(replace(each, **gone))
    return replace(inputs.with_kinds(kinds), channels=tuple(layer for layer in inputs.channels if layer in present))


def _completed(known: Inputs, saved: Inputs) -> Inputs:
    """Work that is open already, with the layers and the kinds of its save that it lacks."""
    kinds = known.kinds
    for each in saved.kinds:
        if (at := place_of(each.kind.name, known.definitions)) is None:
            kinds.append(each)
        else:
            layers = {role: getattr(kinds[at], role) or getattr(each, role) for role in KIND_LAYERS}
            kinds[at] = replace(kinds[at], **layers)
    return known.with_kinds(kinds)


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
