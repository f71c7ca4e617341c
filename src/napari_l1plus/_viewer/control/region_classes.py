"""The classes of a kind of regions, and its pieces as objects. docs/regions.md shows it at work."""

from __future__ import annotations

from functools import partial

from napari_l1plus._arrays.boxes import whole
from napari_l1plus._arrays.labels import highest_label, pieces
from napari_l1plus._arrays.types import Array
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.editor import Editor
from napari_l1plus._viewer.control.kind_list import Kinds
from napari_l1plus._viewer.control.preview import Preview
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.control.status import counted
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.layers.preview_state import Edited

_SETTINGS = ("options", "axes", "scope", "channels", "mask", "seeds", "background", "objects")


class Regions:
    """The class that is being painted is the brush's label."""

    def __init__(
        self, selection: Selection, preview: Preview, runner: Runner, brushes: Brushes, editor: Editor, kinds: Kinds
    ) -> None:
        self._selection, self._preview, self._runner = selection, preview, runner
        self._brushes, self._editor, self._kinds = brushes, editor, kinds
        selection.changed.connect(self._on_inputs)

    @property
    def labels(self) -> list[int]:
        return sorted({*self._selection.inputs.kind.classes, self._brushes.object_value})

    def choose(self, label: int) -> None:
        self._brushes.pick("new")
        self._brushes.set_object(label)

    def add(self) -> None:
        self._list_class()
        label = max(self.labels) + 1
        self.choose(label + (label == self._selection.inputs.background_value))
        self._list_class()

    def rename(self, name: str) -> None:
        kind, label = self._selection.inputs.kind, self._brushes.object_value
        if not (name := name.strip()) or name in (kind.class_name(other) for other in self.labels if other != label):
            raise ValueError("Each class needs a name of its own; type another.")
        colours = {**kind.class_colours, name: kind.class_colour(label)}
        self._selection.change_kind(classes={**kind.classes, label: name}, class_colours=colours)

    def recolour(self, colour: str) -> None:
        kind = self._selection.inputs.kind
        name = kind.class_name(self._brushes.object_value)
        self._selection.change_kind(class_colours={**kind.class_colours, name: colour})

    def on_marked(self) -> None:
        """A stroke brings the preview back after a commit."""
        if self._selection.inputs.kind.is_regions:
            self._selection.choose(is_committed=False)
            self._list_class()

    def make_objects(self) -> None:
        """Commit the preview, and give each connected piece of the current class an object in a kind of its own."""
        self._runner.after_solve(self._commit_any)
        self._runner.after_solve(self._find_pieces)

    def _list_class(self) -> None:
        kind, label = self._selection.inputs.kind, self._brushes.object_value
        if label not in kind.classes:
            self._selection.change_kind(classes={**kind.classes, label: kind.class_name(label)})

    def _commit_any(self) -> None:
        if self._preview.shown or isinstance(self._preview.state, Edited):
            self._editor.commit_shown()

    def _find_pieces(self) -> None:
        from napari_l1plus._ops.region_table import region_objects  # slow to import

        inputs, label = self._selection.inputs, self._brushes.object_value
        if inputs.objects is None:
            raise ValueError("There are no regions yet; paint a stroke on each class, and one on the background.")
        work = partial(region_objects, inputs.labels(inputs.objects, grid := inputs.grid()), grid.axes, label)
        self._runner.run_edit(work, partial(self._keep_pieces, inputs, label))

    def _keep_pieces(self, source: Inputs, label: int, objects: Array) -> None:
        name, grid = source.kind.class_name(label), source.grid()
        if not (count := highest_label(objects)):
            raise ValueError(f"No pixel is {name}; choose another class, or paint a stroke on it.")
        made = [(kind.within, kind.pieces_of) for kind in self._selection.inputs.definitions]
        if (source.kind.name, label) in made:
            self._selection.choose_kind(made.index((source.kind.name, label)))
        else:
            self._kinds.add_now(name, within=source.kind.name, pieces_of=label, channels=source.kind.channels)
        news = f"Made {counted(count)} of {name}."
        self._editor.redraw("making objects", news, list(pieces(objects, grid.axes)), [whole(grid.shape)])

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        """So does a change of the settings."""
        is_same_work = before.image is now.image and now.has_kind_of(before) and before.is_committed
        seen = [
            (each.kind.channels or (), each.kind.within, *(getattr(each, name) for name in _SETTINGS))
            for each in (before, now)
        ]
        if is_same_work and now.is_committed and seen[0] != seen[1]:
            self._selection.post(self._wake)

    def _wake(self) -> None:
        self._selection.choose(is_committed=False)
