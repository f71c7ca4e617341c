"""Add, choose, name, relate and remove the kinds of an image. docs/kinds.md shows it at work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from napari.layers import Image, Layer

from napari_l1plus._arrays.labels import labels_in
from napari_l1plus._data.kinds import COLOURS, UNNAMED, Kind, renamed, working_order
from napari_l1plus._viewer.control.brushes import Brushes
from napari_l1plus._viewer.control.runner import Runner
from napari_l1plus._viewer.control.saver import Saver
from napari_l1plus._viewer.control.selection import Selection
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.channels import LayerChannel, channels_in_view, channels_of, numbers_of
from napari_l1plus._viewer.layers.colours import colour_kind, match_colours
from napari_l1plus._viewer.layers.composite import channel_layers
from napari_l1plus._viewer.layers.inputs import PAINTED, Inputs, KindInputs
from napari_l1plus._viewer.layers.preview_state import Solved


class Kinds:
    """Whatever chooses another kind waits for a commit or a search that was asked for first."""

    def __init__(self, selection: Selection, runner: Runner, brushes: Brushes, saver: Saver) -> None:
        self._selection, self._runner, self._brushes, self._saver = selection, runner, brushes, saver
        self._viewer = selection.viewer
        selection.changed.connect(self._on_inputs)
        self._viewer.layers.selection.events.active.connect(self._on_active)

    def choose(self, place: int) -> None:
        self._runner.in_order(partial(self._enter, None, place))

    def add(self) -> None:
        self._runner.in_order(self.add_now)

    def add_now(self, name: str | None = None, **fields: Any) -> None:
        """A new kind has the settings of the chosen one, and the channels that are in view at its first mark."""
        inputs = self._selection.inputs
        inputs.grid()
        kinds, taken = inputs.kinds, {kind.name for kind in inputs.definitions}
        if name is None or name in taken:
            numbers = count(2 if name else len(kinds) + 1)
            name = next(new for number in numbers if (new := f"{name or 'kind'} {number}") not in taken)
        kinds.append(replace(inputs.for_other_image(), kind=Kind(name, **fields)))
        for place, each in enumerate(kinds):  # with several kinds, colour tells them apart
            free = (colour for colour in COLOURS if all(other.kind.colour != colour for other in kinds))
            kinds[place] = replace(each, kind=replace(each.kind, colour=each.kind.colour or next(free, COLOURS[0])))
        working_order([each.kind for each in kinds])
        self._enter(kinds, len(kinds) - 1)

    def rename(self, name: str, old: str | None = None) -> None:
        """The chosen kind, unless another's `old` name is given."""
        inputs = self._selection.inputs
        if (name := name.strip()) != (old := old or inputs.kind.name):
            self._define(renamed(inputs.definitions, {old: name}))

    def recolour(self, colour: str) -> None:
        self._selection.change_kind(colour=colour)

    def relate(self, within: str | None = None, grown_from: str | None = None) -> None:
        inputs, kinds = self._selection.inputs, self._selection.inputs.definitions
        kinds[inputs.place] = replace(inputs.kind, within=within, grown_from=grown_from, pieces_of=None)
        self._define(kinds)

    def set_regions(self, is_regions: bool) -> None:
        self._runner.in_order(partial(self._set_regions, is_regions))

    def remove(self) -> None:
        """It asks first if the kind has any work."""
        inputs = self._selection.inputs
        remove = partial(self._runner.in_order, partial(self._remove, inputs.kind.name))
        if _has_objects(inputs) or any(labels_in(layer.data) for layer in filter(None, [inputs.seeds])):
            self._saver.asked.emit(f"Remove {inputs.kind.name}, with its marks and objects?", remove)
        else:
            remove()

    def channels(self) -> list[LayerChannel]:
        """Those that the chosen kind uses, or would take up at its first mark."""
        inputs = self._selection.inputs
        channels = channels_of(inputs)
        if self._follows_view():
            return channels_in_view(self._viewer, inputs) or channels
        return [each for at, each in enumerate(channels) if at in (inputs.kind.channels or [at])]

    def use_channels(self, wanted: Sequence[LayerChannel]) -> None:
        """A layer becomes one of the image's channels when it is first used, and a lone kind lets it go again."""
        inputs = self._selection.inputs
        if not wanted:
            raise ValueError("A kind needs a channel; tick another one first.")
        layers: set[Image] = {each.layer for each in wanted} | set(inputs.channels if inputs.others else ())
        self._selection.choose(channels=tuple(each for each in self._selection.offered_channels() if each in layers))
        self._selection.change_kind(channels=numbers_of(wanted, self._selection.inputs))
        self._show_channels()

    def settle_channels(self) -> None:
        """At a kind's first mark, it takes the channels that the user was looking at."""
        if (inputs := self._selection.inputs).kind.channels is None:
            self._selection.change_kind(channels=numbers_of(self.channels(), inputs))

    def follow_edit(self, layer: Layer, event: str) -> bool:
        """A layer of another kind has changed. Returns whether that kind is now the chosen one."""
        place = self._place_of(layer)
        if place is not None and event in ("paint", "data"):
            self._selection.choose_kind(place)
        elif event in ("features", "paint", "data"):
            self._saver.mark_unsaved()
        return place == self._selection.inputs.place

    def _follows_view(self) -> bool:
        """Seeds that came from elsewhere were not drawn on what is in view."""
        inputs = self._selection.inputs
        marks = filter(None, (inputs.seeds, inputs.points))
        return inputs.kind.channels is None and all(map(own_layers.role_of, marks))

    def _enter(self, kinds: Sequence[KindInputs] | None, place: int) -> None:
        """The brush stays in hand."""
        had_brush = self._brushes.in_hand
        self._selection.set_kinds(kinds or self._selection.inputs.kinds, place)
        self._selection.status.tell("")
        self._show_channels()
        if had_brush:
            self._brushes.pick("new")

    def _show_channels(self) -> None:
        """A composite shows the channels that the chosen kind is sought in, which are the ones to judge it by."""
        inputs = self._selection.inputs
        if inputs.kind.channels is not None:
            used = [each.number for each in self.channels() if each.layer is inputs.image]
            for layer in channel_layers(self._viewer, inputs.image):
                layer.visible = layer.metadata["channel"] in used

    def _define(self, definitions: Sequence[Kind]) -> None:
        working_order(definitions)
        pairs = zip(self._selection.inputs.kinds, definitions, strict=True)
        self._selection.set_kinds([replace(each, kind=kind) for each, kind in pairs])

    def _set_regions(self, is_regions: bool) -> None:
        """A kind that has committed work stays as it is, and another is chosen or added."""
        inputs, kinds = self._selection.inputs, self._selection.inputs.definitions
        if inputs.kind.is_regions == is_regions:
            return
        if _has_objects(inputs) or inputs.preview != Solved() or inputs.hints.reopened:
            others = (place for place, kind in enumerate(kinds) if kind.is_regions == is_regions)
            if (place := next(others, None)) is None:
                self.add_now(UNNAMED[is_regions], is_regions=is_regions)
            else:
                self._enter(None, place)
        else:
            kinds[inputs.place] = replace(
                inputs.kind, is_regions=is_regions, grown_from=None, pieces_of=None, classes={}, filters={}
            )
            is_free = all(kind.name != UNNAMED[is_regions] for kind in kinds)
            names = {inputs.kind.name: UNNAMED[is_regions]} if inputs.kind.name in UNNAMED and is_free else {}
            self._define(renamed(kinds, names))
        self._brushes.pick("new")

    def _remove(self, name: str) -> None:
        inputs, document = self._selection.inputs, self._selection.document
        if inputs.kind.name != name or not inputs.others:
            return
        kinds = [
            replace(each, kind=replace(each.kind, within=None, grown_from=None, pieces_of=None))
            if each.kind.parent == name
            else each
            for each in inputs.others
        ]
        self._enter(kinds, max(inputs.place - 1, 0))
        document.done, document.undone = [], []  # its steps know kinds by their places
        for layer in filter(own_layers.role_of, inputs.painted()):
            self._viewer.layers.remove(layer)

    def _place_of(self, layer: Layer) -> int | None:
        return next((at for at, each in enumerate(self._selection.inputs.kinds) if layer in each.painted()), None)

    def _on_active(self) -> None:
        if self._selection.inputs.others:
            self._selection.post(partial(self._runner.in_order, self._follow_active))

    def _follow_active(self) -> None:
        """Picking a kind's layer in napari's list chooses that kind."""
        if (place := self._place_of(self._viewer.layers.selection.active)) is not None:
            self._selection.choose_kind(place)

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        """The layers follow the names and colours of their kinds."""
        earlier = {layer: each.kind for each in before.kinds for layer in each.painted()}
        with self._selection.watcher.muted():
            for each in now.kinds:
                if any(_look(earlier.get(layer, Kind())) != _look(each.kind) for layer in each.painted()):
                    colour_kind(each)
                    if each.seeds is now.seeds and (preview := own_layers.find(self._viewer, "preview")):
                        match_colours(preview, each.seeds)
                for role in PAINTED:
                    layer = getattr(each, role)
                    if layer in earlier and earlier[layer].name != each.kind.name and own_layers.role_of(layer):
                        layer.name = own_layers.name_for(role, each.kind, f"{now.image.name} {role}")


def _has_objects(inputs: KindInputs) -> bool:
    return inputs.objects is not None and bool(labels_in(inputs.objects.data))


def _look(kind: Kind) -> object:
    return (kind.classes, kind.class_colours) if kind.is_regions else kind.colour
