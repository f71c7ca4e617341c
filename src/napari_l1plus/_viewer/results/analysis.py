"""Keep the tables of the chosen image up to date, and act on them: select, filter, name classes, show surfaces."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from napari.layers import Labels
from psygnal import Signal, SignalInstance

from napari_l1plus._arrays.labels import FrameLabel
from napari_l1plus._data.kinds import COLOURS, Limits
from napari_l1plus._io.annotation import Annotation
from napari_l1plus._io.atomic import publish
from napari_l1plus._io.drawn_examples import classes_from
from napari_l1plus._io.meshes import joined, write_meshes
from napari_l1plus._io.result_tables import KindTable, Measurer, image_rows
from napari_l1plus._ops.own_columns import keyed, with_classes
from napari_l1plus._ops.summaries import numbers
from napari_l1plus._ops.surfaces import Mesh
from napari_l1plus._viewer.control.session import Session
from napari_l1plus._viewer.control.status import Status, counted
from napari_l1plus._viewer.control.worker import Worker
from napari_l1plus._viewer.layers import own_layers
from napari_l1plus._viewer.layers.annotations import gather_annotations
from napari_l1plus._viewer.layers.in_view import bring_into_view, index_in_view
from napari_l1plus._viewer.layers.inputs import Inputs
from napari_l1plus._viewer.results.object_colours import ObjectColours, by_class, by_value

_MANY = 2000  # objects. Measures of shape take milliseconds each, so more get them only on demand.


class _Tables(NamedTuple):
    kinds: list[KindTable]
    image: pd.DataFrame
    tracks: pd.DataFrame | None  # of the chosen kind
    has_shapes: bool


class Analysis:
    changed = Signal()  # the tables, or how they are coloured
    selected_changed = Signal()

    def __init__(self, session: Session) -> None:
        self.session, self._selection = session, session.selection
        self.status = Status()
        self.worker = Worker(self._selection.post, self.status)
        self.tables: list[KindTable] = []
        self.image_rows = pd.DataFrame()
        self.tracks: pd.DataFrame | None = None
        self.selected = np.zeros(0, np.intp)  # rows of the chosen kind's table
        self.colour_by: str | None = "class"
        self.naming: str | None = None  # the class that a click gives
        self._measurer, self._colours = Measurer(), ObjectColours(self._selection.watcher)
        self._watched: list[Labels] = []
        self._is_open = self._is_due = self._is_noting = self._wants_shapes = False
        self.has_shapes = True
        self._links: list[tuple[SignalInstance, Callable[..., None]]] = [
            (self._selection.changed, self._on_inputs),
            (self._selection.watcher.moved, self.renew),
            (self._selection.watcher.sliced, self._on_sliced),
            (session.gestures.selected_changed, self._on_clicked),
            (session.brushes.changed, self._on_brushes),
        ]

    @property
    def table(self) -> KindTable | None:
        """That of the chosen kind."""
        name = self._selection.inputs.kind.name
        return next((each for each in self.tables if each.annotation.kind.name == name), None)

    @property
    def class_colours(self) -> dict[str, str]:
        """Of the chosen kind's classes of objects."""
        kind = self._selection.inputs.kind
        return {} if kind.is_regions else dict(kind.class_colours)

    @property
    def shows_surfaces(self) -> bool:
        return own_layers.find(self.session.viewer, "surfaces") is not None

    def open(self) -> None:
        if not self._is_open:
            self._is_open = True
            for signal, slot in self._links:
                signal.connect(slot)
            self._on_inputs(Inputs(), self._selection.inputs)

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            for signal, slot in self._links:
                signal.disconnect(slot)
            self.worker.cancel()
            self._watch([])
            self._colours.restore()
            self.session.brushes.on_object, self.naming = None, None

    def renew(self, *_: object) -> None:
        """Measure in a moment, since changes often come several at once."""
        if not self._is_due:
            self._is_due = True
            self._selection.post(self._measure)

    def measure_shapes(self) -> None:
        self._wants_shapes = True
        self.renew()

    def colours(self) -> np.ndarray | None:
        """The RGBA of each row by the column `colour_by`, if the table has it."""
        if (table := self.table) is None or self.colour_by not in table.rows:
            return None
        column = table.rows[self.colour_by]
        if self.colour_by != "class":
            return by_value(numbers(column))
        return by_class(column, _coloured(self.class_colours, column.dropna().unique().tolist()))

    def set_colour_by(self, column: str | None) -> None:
        self.colour_by = column
        self._recolour()
        self.changed.emit()

    def select(self, rows: Sequence[int] | np.ndarray) -> None:
        """The view goes to one object. Among several, those that are not selected fade."""
        table, rows = self.table, np.asarray(rows, np.intp)
        if table is None or not table.boxes:
            return
        if len(rows) == 1:
            key, box = list(table.boxes.items())[rows[0]]
            pixels = np.argwhere(np.asarray(table.annotation.objects[box]) == key[1])
            middle = pixels[np.linalg.norm(pixels - pixels.mean(axis=0), axis=1).argmin()]
            index = [int(at) + side.start for at, side in zip(middle, box, strict=True)]
            bring_into_view(self.session.viewer, (inputs := self._selection.inputs).grid(), index, inputs.objects)
            self.session.gestures.point_at(key, index)
        else:
            self.session.gestures.select(None)
            self._set_selected(rows)

    def set_filter(self, column: str, limits: Limits | None) -> None:
        least, greatest = limits or (None, None)
        if least is not None and greatest is not None and least > greatest:
            raise ValueError(f"No {column} is from {least:g} to {greatest:g}; give the lower limit first.")
        filters = {name: each for name, each in self._selection.inputs.kind.filters.items() if name != column}
        filters |= {} if least is None and greatest is None else {column: (least, greatest)}
        if filters != self._selection.inputs.kind.filters:
            self._selection.change_kind(filters=filters)

    def start_naming(self, name: str | None) -> None:
        """From now on a click on an object gives it this class, and a right click takes its name away."""
        if name is not None:
            self._selection.change_kind(class_colours=_coloured(self.class_colours, [name]))
        self.session.brushes.click_with(None if name is None else self._on_named)
        self.naming = name
        self.status.set_note("" if name is None else "A click names an object.")
        self.set_colour_by(self.colour_by if name is None else "class")

    def name(self, names: Mapping[int, str | None], step: str = "naming an object") -> None:
        """Set the class of some objects in their layer's table, as one step that can be undone."""
        layer: Labels = self._selection.inputs.objects
        table = keyed(layer.features)
        known = dict(zip(table["index"], table["class"], strict=True)) if "class" in table else {}
        before = {label: known.get(label) for label in names}

        def change(forward: bool) -> None:
            layer.features = with_classes(layer.features, names if forward else before)

        colours = _coloured(self.class_colours, [name for name in names.values() if name is not None])
        self._selection.change_kind(class_colours=colours)
        self.session.history.perform(step, layer, change)

    def forget_class(self, name: str) -> None:
        """Here, and among the examples from other images."""
        kind, table = self._selection.inputs.kind, self.table
        if table is not None and "class_given" in table.rows:
            ids = table.rows["index"][table.rows["class_given"] & (table.rows["class"] == name)]
            self.name(dict.fromkeys(ids.tolist()), "forgetting a class")
        self._selection.change_kind(
            class_colours={each: colour for each, colour in kind.class_colours.items() if each != name},
            class_examples={
                key: tuple(one for one in some if one.name != name) for key, some in kind.class_examples.items()
            },
        )
        self.start_naming(None)

    def take_classes(self, path: Path) -> None:
        def done(names: dict[int, str]) -> None:
            if layer is self._selection.inputs.objects:
                self.name(names, "taking classes from a file")
                self.status.tell(f"{counted(len(names))} took their class from {path.name}.")

        table, layer = self._checked_table(), self._selection.inputs.objects
        self.worker.submit("classes", partial(classes_from, path, table.annotation), done)

    def save_meshes(self, path: Path) -> None:
        own, make = self._checked_table().annotation, self._meshes()
        axes = own.axes.replace("T", "")

        def write() -> None:
            publish({path: partial(write_meshes, make(), axes, own.spacing, own.unit)}, overwrite=True)

        self.worker.submit(
            "meshes", write, lambda _: self.status.tell(f"Saved {path.name}; its unit is the {own.unit}.")
        )

    def show_surfaces(self, shown: bool) -> None:
        """Of the frame in view, in place of the voxels."""
        viewer, inputs = self.session.viewer, self._selection.inputs
        if shown:
            make, index = self._meshes(), index_in_view(viewer, inputs.grid())
            self.worker.submit("surfaces", lambda: joined(make()), partial(self._show_surfaces, inputs, index))
        elif (layer := own_layers.find(viewer, "surfaces")) is not None:
            viewer.layers.remove(layer)
            with self._selection.watcher.muted():
                for objects in self._watched:
                    objects.visible = True

    def _show_surfaces(self, inputs: Inputs, index: Sequence[int], mesh: tuple[np.ndarray, ...]) -> None:
        objects = inputs.objects
        if objects is not self._selection.inputs.objects or objects is None:
            return
        (vertices, faces, labels), grid, viewer = mesh, inputs.grid(), self.session.viewer
        along, zeros = iter(vertices.T), np.zeros(len(vertices))
        columns = [zeros + at if letter == "T" else next(along) for at, letter in zip(index, grid.axes, strict=True)]
        with self._selection.watcher.muted():
            if (old := own_layers.find(viewer, "surfaces")) is not None:
                viewer.layers.remove(old)
            objects.visible, viewer.dims.ndisplay = False, 3
            data = np.column_stack(grid.for_layer(columns, zeros)), faces
            layer = own_layers.add(viewer, "surfaces", data, inputs.image, grid)
            layer.vertex_colors = objects.colormap.map(labels.astype(objects.dtype))

    def _meshes(self) -> Callable[[], dict[int, Mesh]]:
        table, grid = self._checked_table(), self._selection.inputs.grid()
        index = index_in_view(self.session.viewer, grid)
        return partial(table.meshes, tuple(at for at, letter in zip(index, grid.axes, strict=True) if letter == "T"))

    def _checked_table(self) -> KindTable:
        if (table := self.table) is None or not len(table.rows):
            raise ValueError("There are no objects; commit some first.")
        return table

    def _on_inputs(self, before: Inputs, now: Inputs) -> None:
        def pixels(inputs: Inputs) -> object:
            return inputs.image, inputs.channels, inputs.axes, inputs.revision

        if pixels(before) != pixels(now):
            self._measurer = Measurer()
        if before.image is not now.image or before.place != now.place:
            self.tables, self.selected = self.tables if before.image is now.image else [], self.selected[:0]
            self.status.tell("")
            self._colours.restore()
            if before.place != now.place:
                self.start_naming(None)
            self.changed.emit()
        layers = [each.objects for each in now.kinds if each.objects is not None]
        is_same = (layers, pixels(before), before.place) == (self._watched, pixels(now), now.place)
        if not is_same or (before.definitions != now.definitions and not self._is_noting):
            self._watch(layers)
            self.renew()

    def _watch(self, layers: list[Labels]) -> None:
        """A layer's table is measured again after each change of its objects, so that event tells of them all."""
        for layer in self._watched:
            layer.events.features.disconnect(self.renew)
        self._watched = layers
        for layer in layers:
            layer.events.features.connect(self.renew)

    def _measure(self) -> None:
        self._is_due, inputs = False, self._selection.inputs
        if not self._is_open:
            return
        if not self._watched or self._selection.grid() is None:
            self.worker.cancel("tables")
            self._on_tables(_Tables([], pd.DataFrame(), None, True))
            return
        with self.status.guard():
            read = gather_annotations(self.session.viewer, inputs)
            self.worker.submit(
                "tables", partial(_tables, read, self._measurer, inputs.place, self._wants_shapes), self._on_tables
            )

    def _on_tables(self, found: _Tables) -> None:
        if self._is_due:  # they are out of date already
            return
        earlier, (self.tables, self.image_rows, self.tracks, self.has_shapes) = self.table, found
        if earlier is None or self.table is None or list(earlier.boxes) != list(self.table.boxes):
            self.selected = self.selected[:0]
        self.status.say(" ".join(self.table.notices) if self.table else "")
        self._note_examples()
        self._recolour()
        self.changed.emit()

    def _note_examples(self) -> None:
        """Each kind keeps what was named here, to class the next image's objects by."""
        kinds = self._selection.inputs.kinds
        for place, table in enumerate(self.tables):
            kind, key = kinds[place].kind, table.annotation.key
            examples = {image: some for image, some in {**kind.class_examples, key: table.examples}.items() if some}
            colours = _coloured(kind.class_colours, [one.name for some in examples.values() for one in some])
            kinds[place] = replace(kinds[place], kind=replace(kind, class_examples=examples, class_colours=colours))
        self._is_noting = True
        try:
            self._selection.set_kinds(kinds)
        finally:
            self._is_noting = False

    def _recolour(self) -> None:
        table, inputs = self.table, self._selection.inputs
        if table is None or not table.boxes or inputs.objects is None:
            self._colours.restore()
            return
        faded, shown = ~table.kept, np.ones(len(table.rows), bool)
        if len(self.selected) > 1:
            faded = ~np.isin(np.arange(len(faded)), self.selected)
        if "parent_id" in table.rows and "T" in (grid := inputs.grid()).axes:  # an id has one colour at a time
            shown = table.rows["frame"].to_numpy() == index_in_view(self.session.viewer, grid)[grid.axes.index("T")]
        ids, colours = table.rows["index"].to_numpy(), self.colours()
        self._colours.show(inputs.objects, ids[shown], None if colours is None else colours[shown], faded[shown])

    def _set_selected(self, rows: np.ndarray) -> None:
        had_several, self.selected = len(self.selected) > 1, rows
        if had_several or len(rows) > 1:
            self._recolour()
        self.selected_changed.emit()

    def _on_clicked(self) -> None:
        if (table := self.table) is not None and ((key := self.session.gestures.selected) or len(self.selected) == 1):
            self._set_selected(np.flatnonzero([each == key for each in table.boxes]))

    def _on_sliced(self) -> None:
        if self.tracks is not None:
            self._recolour()

    def _on_named(self, target: FrameLabel, is_right: bool) -> None:
        self.name({target[1]: None if is_right else self.naming})

    def _on_brushes(self) -> None:
        if self.naming is not None and self.session.brushes.on_object is None:
            self.naming = None
            self.status.set_note("")
            self.changed.emit()


def _tables(read: Callable[[], list[Annotation]], measurer: Measurer, place: int, with_shapes: bool) -> _Tables:
    annotations = read()
    with_shapes |= sum(len(each.table.get("index", ())) for each in annotations) < _MANY
    tables = measurer.tables(annotations, with_shapes)
    if not with_shapes and any(each.notices for each in tables):  # a filter needs them
        tables, with_shapes = measurer.tables(annotations), True
    return _Tables(tables, image_rows(tables), tables[place].tracks, with_shapes)


def _coloured(colours: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    """With a colour for each of these classes too."""
    colours = dict(colours)
    for name in names:
        free = (colour for colour in COLOURS if colour not in colours.values())
        colours.setdefault(name, next(free, COLOURS[len(colours) % len(COLOURS)]))
    return colours
