"""The preview layer: it shows the chosen image's `PreviewState`, and painting on it changes that state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from napari.layers import Image, Labels
from psygnal import Signal

from napari_l1plus._arrays.labels import copy_labels, highest_label, snapshot
from napari_l1plus._arrays.types import Array, Box, WritableArray
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._ops.proposed import Proposals
from napari_l1plus._viewer.control.document import Change
from napari_l1plus._viewer.control.history import History
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import counted
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.grid import Grid
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.pixels import labels_of
from napari_l1plus._viewer.layers.preview_state import Basis, Edited, PreviewState, Proposed, Solved, Tracked, unedited
from napari_l1plus._viewer.layers.solving import Segmentation

_SHOWN = "image", "preview", "find_threshold"


@dataclass(frozen=True, eq=False)
class _Drawn:
    data: WritableArray  # what the layer was given
    without_proposals: WritableArray
    basis: Basis
    source: Segmentation | Edited | None


class Preview:
    changed = Signal()
    painting = Signal(object)  # the layer, on which a stroke has grown or ended

    def __init__(self, selection: Selection, history: History) -> None:
        self._viewer, self._selection, self._history = selection.viewer, selection, history
        self.standing = np.zeros(1, bool)  # by number, the proposals that no stroke or object has overruled
        self._last_drawn: _Drawn | None = None
        selection.changed.connect(self._on_inputs)
        selection.listed.connect(self._follow_layer)

    @property
    def state(self) -> PreviewState:
        return self._selection.inputs.preview

    @property
    def find_threshold(self) -> float:
        return self._selection.inputs.find_threshold

    @property
    def layer(self) -> Labels:
        """The preview layer, or None unless it lies on the grid of the chosen image."""
        if (grid := self._selection.grid()) is None:
            return None
        layer = own_layers.find(self._viewer, "preview", self._selection.inputs.image, grid)
        return layer if layer is not None and tuple(layer.data.shape) == grid.layer_shape else None

    @property
    def shown(self) -> Segmentation | None:
        """The segmentation that the layer shows, if it shows one."""
        return drawn.source if (drawn := self._drawn()) and isinstance(drawn.source, Segmentation) else None

    @property
    def basis(self) -> Basis:
        if isinstance(state := self.state, Edited):
            return state.basis
        return drawn.basis if (drawn := self._drawn()) else Basis()

    def labels(self) -> Array | None:
        """All that a commit would take, with the grid's axes."""
        if isinstance(state := self.state, Edited):
            return state.labels
        return self.layer and labels_of(self.layer.data, self._selection.inputs.grid())

    def has_proposal_at(self, pixel: Box) -> bool:
        if not isinstance(self.state, Proposed) or (drawn := self._drawn()) is None:
            return False
        grid = self._selection.inputs.grid()
        return bool(labels_of(drawn.data, grid)[pixel] and not labels_of(drawn.without_proposals, grid)[pixel])

    def show(self, labels: WritableArray, basis: Basis, source: Segmentation | Edited | None = None) -> None:
        """`labels` have the shape of a layer."""
        inputs, grid, data = self._selection.inputs, self._selection.inputs.grid(), labels
        if isinstance(state := self.state, Proposed):
            data = self._with_proposals(labels, state.proposals, grid)
        self._last_drawn = _Drawn(data, labels, basis, source)
        seeds, like = inputs.seeds or inputs.points, None if basis.parents is None else inputs.objects
        with self._selection.watcher.muted():  # tracks go on from the committed objects, so they take their colours
            self._watch(own_layers.show_preview(self._viewer, data, inputs.image, grid, seeds, like))
        if isinstance(source, Segmentation):
            self._show_continuous_soon()
        self.changed.emit()

    def clear(self) -> None:
        """Take away all but the proposals."""
        if self.layer is not None or isinstance(self.state, Proposed):
            grid = self._selection.inputs.grid()
            self.show(grid.zeros(), Basis(Patchwork(grid.shape, np.uint8, [])))
            self._show_continuous_soon()

    def redraw(self) -> None:
        """After the state has changed; or the threshold of the proposals, or what overrules them."""
        state, drawn = self.state, self._drawn()
        if not isinstance(state, Proposed):
            self._selection.status.set_note("")
        if self._selection.grid() is None:
            return
        if isinstance(state, Edited):
            if drawn is None or drawn.source is not state:
                self.show(self._layer_data(state.labels), state.basis, state)
        elif drawn is None:
            if isinstance(state, Proposed):
                self.clear()
        elif isinstance(drawn.source, Edited) or (drawn.basis.parents is not None and state != Tracked()):
            self.clear()
        elif isinstance(state, Proposed) or drawn.data is not drawn.without_proposals:
            self.show(drawn.without_proposals, drawn.basis, drawn.source)

    def release(self) -> None:
        """Free the memory of the segmentation. Its labels stay."""
        if self._last_drawn and isinstance(self._last_drawn.source, Segmentation):
            self._last_drawn = replace(self._last_drawn, source=None)
        self.changed.emit()

    def emptying(self) -> Change:
        """The change that a commit makes."""
        take_back = self._way_back()

        def empty() -> None:
            self._selection.choose(preview=Solved())
            self.clear()

        return lambda forward: empty() if forward else take_back()

    def drop_edits(self) -> None:
        if isinstance(state := self.state, Edited):
            change = self._history.choosing(preview=state.before)
            self._history.perform("replacing the hand edits", self._selection.inputs.image, change)

    def _way_back(self) -> Callable[[], None]:
        """A function that brings back the preview as it is now, without a solve."""
        inputs, drawn, basis, state = self._selection.inputs, self._drawn(), self.basis, self.state
        labels = labels_of(drawn.without_proposals, inputs.grid()) if drawn else self.labels()
        if labels is None or isinstance(state, Edited):
            return partial(self._selection.choose, preview=state)
        kept = snapshot(labels, inputs.grid().axes)

        def take_back() -> None:
            now = self._selection.inputs
            if all(layer in (None, now.seeds, now.points) for layer in (inputs.seeds, inputs.points)):
                self._selection.choose(preview=state)
                self.show(self._layer_data(kept), basis)
            else:  # without their seeds no solve would find these objects again, so they are guarded as hand edits are
                self._selection.choose(preview=Edited(kept, basis, unedited(state)))

        return take_back

    def _drawn(self) -> _Drawn | None:
        """Unless the layer is gone, serves another image, or was given something else by a script."""
        drawn = self._last_drawn
        return drawn if drawn and (layer := self.layer) is not None and layer.data is drawn.data else None

    def _layer_data(self, labels: Patchwork) -> WritableArray:
        grid = self._selection.inputs.grid()
        data = grid.zeros(labels.dtype)
        for box, values in labels.patches:
            labels_of(data, grid)[box] = values
        return data

    def _with_proposals(self, data: WritableArray, proposals: Proposals, grid: Grid) -> WritableArray:
        """The objects of the strokes, and around them the proposals that stand and pass the threshold."""
        inputs = self._selection.inputs
        objects = [labels_of(data, grid), *([] if inputs.objects is None else [inputs.labels(inputs.objects, grid)])]
        layer, value = inputs.background or inputs.seeds, inputs.background_value
        has_background = layer is not None and layer.ndim >= len(grid.axes) and (value or layer is inputs.background)
        self.standing = proposals.standing(objects, [(inputs.labels(layer, grid), value)] if has_background else [])
        chosen = self.standing & proposals.above(self.find_threshold)
        # A round offset keeps their colours still, and leaves room for strokes that are not solved yet.
        offset = (highest_label(data) // 500 + 2) * 500
        proposals.paint(labels_of(data := copy_labels(data, offset + len(chosen)), grid), chosen, offset)
        advice = "Right-click a false one." if chosen.any() else "Give more examples, or slide to More."
        self._selection.status.set_note(f"{counted(int(chosen.sum()), 'proposal')}. {advice}")
        return data

    def _show_continuous_soon(self) -> None:
        """In a later turn of the event loop, so that the window stays lively."""
        inputs = self._selection.inputs
        self._selection.post(partial(self._show_continuous, inputs.image, inputs.grid()))

    def _show_continuous(self, image: Image, grid: Grid) -> None:
        shown, layer = self.shown, own_layers.find(self._viewer, "continuous", image, grid)
        if image is self._selection.inputs.image and (shown or layer):
            data = shown.continuous if shown else grid.zeros(np.float32)
            if layer is None or layer.data is not data:
                with self._selection.watcher.muted():
                    own_layers.show_continuous(self._viewer, data, image, shown.request.grid if shown else grid)

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        is_other_kind = before.image is now.image and not now.has_kind_of(before)
        if is_other_kind or any(getattr(before, name) != getattr(now, name) for name in _SHOWN):
            with self._selection.status.guard():
                if is_other_kind:
                    self.clear()
                self.redraw()
            self._follow_layer_soon()

    def _watch(self, layer: Labels) -> None:
        layer.events.paint.connect(self._follow_layer, position="last")
        layer.events.labels_update.connect(self._on_painting)
        layer.events.data.connect(self._follow_layer_soon)

    def _on_painting(self) -> None:
        if (layer := self.layer) is not None:
            self.painting.emit(layer)

    def _follow_layer_soon(self) -> None:
        self._selection.post(self._follow_layer)

    def _follow_layer(self) -> None:
        """Take up what the user or a script has done to the layer."""
        if (layer := self.layer) is not None:
            self._watch(layer)
            if own_layers.take_painted(layer):
                self._keep_stroke(layer)
        serves_another = layer is None and own_layers.find(self._viewer, "preview") is not None
        if isinstance(self.state, Edited) and not (serves_another or self._drawn()) and self._selection.grid():
            self.drop_edits()

    def _keep_stroke(self, layer: Labels) -> None:
        """napari may announce a stroke before it writes it. Its own undo and redo give both sides in either case."""
        grid, state, basis = self._selection.inputs.grid(), self.state, self.basis
        layer.undo()
        take_back = self._way_back()
        layer.redo()
        labels = snapshot(labels_of(layer.data, grid), grid.axes, state.labels if isinstance(state, Edited) else None)
        edited = Edited(labels, basis, unedited(state))
        self._last_drawn = _Drawn(layer.data, layer.data, basis, edited)

        def change(forward: bool) -> None:
            self._selection.choose(preview=edited) if forward else take_back()

        self._history.perform("a hand edit", self._selection.inputs.image, change)
        self.painting.emit(layer)
