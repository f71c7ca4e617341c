"""Someone who works on a folder at random, and checks after each action that nothing they made went unasked."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from qtpy.QtWidgets import QMessageBox
from viewer_scenes import restart

from napari_l1plus._io.recovery import recoveries
from napari_l1plus._io.saved_work import load_work
from napari_l1plus._viewer.layers.origins import image_key
from napari_l1plus._viewer.layers.preview_state import Edited

SIZE = 24
ENTRIES = {"note": ["", "007", "=a,b\r\n"], "checked": [True, False], "count": [0, 2**60 + 1], "seen": [(1, 2), 0.5]}


@dataclass(frozen=True)
class Made:
    """The painted pixels of each layer with their labels, and the entries by id and column."""

    seeds: dict = field(default_factory=dict)
    objects: dict = field(default_factory=dict)
    hand_edits: dict = field(default_factory=dict)
    entries: dict = field(default_factory=dict)

    @staticmethod
    def of(arrays, table):
        arrays = [np.zeros((1, 1)) if array is None else np.asarray(array) for array in arrays]
        painted = [{(y, x): int(array[y, x]) for y, x in np.argwhere(array).tolist()} for array in arrays]
        columns = {} if table is None else table.to_dict("list")
        entries = {
            (label, name): repr(value)
            for name in ENTRIES.keys() & columns.keys()
            for label, value in zip(columns["index"], columns[name], strict=True)
            if not pd.isna(value)
        }
        return Made(*painted, entries)


@dataclass
class Study:
    folder: Path
    questions: list
    rng: np.random.Generator
    saves: dict = field(default_factory=lambda: {"a": [Made()], "b": [Made()]})  # each image's, the newest last


class Annotator:
    def __init__(self, user, study):
        self.user, self.study, self.rng, self.saved = user, study, study.rng, []
        self.open()

    @property
    def name(self):
        return self.user.session.folder.name

    def made(self):
        inputs = self.user.inputs
        edits = self.user.preview.data if isinstance(inputs.preview, Edited) else None
        seeds, objects = (layer and layer.data for layer in (inputs.seeds, inputs.objects))
        return Made.of([seeds, objects, edits], inputs.objects and inputs.objects.features)

    def open(self):
        self.user.session.saver.saved.connect(lambda folder: self.saved.append(folder))
        self.user.session.folder.open(self.study.folder)
        self.user.wait()
        self.arrive()

    def arrive(self):
        assert self.made() == self.study.saves[self.name][-1]
        self.saves_known = len(self.study.saves[self.name])

    def spot(self):
        return tuple(self.rng.integers(1, SIZE - 1, 2).tolist())

    def act(self):
        weights = {self.click: 15, self.drag: 6, self.right_click: 8, self.commit: 11, self.edit_by_hand: 10}
        weights |= {self.enter: 16, self.undo: 10, self.undo_quickly_and_redo: 4, self.switch_live: 8, self.segment: 3}
        weights |= {self.save: 5, self.move_on: 2, self.look_at_another_image: 0.6, self.restart: 0.6, self.export: 1}
        action = self.rng.choice(list(weights), p=np.divide([*weights.values()], sum(weights.values())))
        before, name, questions = self.made(), self.name, self.study.questions
        questions.clear()
        questions.answer = [QMessageBox.StandardButton.No, QMessageBox.StandardButton.Yes][self.rng.random() < 0.7]
        print(id(self), name, action.__name__)  # shown if the test fails
        action(before)
        self.user.wait()
        self.check_saves(name, before)
        if self.name != name:
            assert self.study.saves[name][self.saves_known - 1] == before
            self.arrive()
        else:
            after = self.made()
            living = {*after.objects.values(), *self.user.inputs.hints.reopened.values()}
            kept = {key: value for key, value in before.entries.items() if key[0] in living}
            assert action in (self.enter, self.restart) or kept.items() <= after.entries.items()

    def check_saves(self, name, made):
        """Only a save changes the folder, and it replaces another viewer's only when that was agreed."""
        saves, questions = self.study.saves[name], self.study.questions
        is_behind = self.saves_known != len(saves)
        assert all(("from elsewhere" if is_behind else "would drop") in question for question in questions)
        if self.saved:
            assert questions or not is_behind
            assert not questions or questions.answer == QMessageBox.StandardButton.Yes
            saves.append(made)
            self.saves_known, work = len(saves), load_work(*self.saved)
            assert Made.of([work.seeds, work.objects, work.other_labels.get("preview")], work.features) == made
            self.saved.clear()

    def gesture(self, before, *path, **how):
        self.user.session.brushes.pick("new")
        self.user.mouse(*path, **how)
        assert self.made().hand_edits == before.hand_edits

    def click(self, before):
        self.gesture(before, self.spot(), keys=[(), ("Shift",)][self.rng.random() < 0.2])

    def drag(self, before):
        start = self.spot()
        self.gesture(before, start, np.clip(start + self.rng.integers(-5, 6, 2), 0, SIZE - 1), keys=("Shift",))

    def right_click(self, before):
        places = [*before.objects, *before.seeds] or [self.spot()]
        self.gesture(before, places[self.rng.integers(len(places))], button=2)

    def commit(self, before):
        self.user.press("k")
        after = self.made()
        assert before.objects.items() <= after.objects.items()
        assert {*before.seeds} <= {*after.seeds, *after.objects}
        assert {*before.hand_edits} <= {*after.hand_edits, *after.objects}
        assert {*after.entries} <= {*before.entries}

    def edit_by_hand(self, before):
        if (layer := self.user.session.preview.layer) is not None:
            layer.brush_size, shown = 3, layer.data.copy()
            layer.paint(place := self.spot(), label := int(self.rng.integers(2, 6)))
            self.user.wait()
            assert self.user.preview.data[place] == label and (self.user.preview.data != 0)[shown != 0].all()

    def enter(self, before):
        """By a new table; or inside it, which napari does not announce."""
        if (layer := self.user.inputs.objects) is not None and len(layer.features):
            table = layer.features if self.rng.random() < 0.3 else layer.features.copy()
            choices = ENTRIES[name := self.rng.choice(list(ENTRIES)).item()]
            table[name] = [choices[at] for at in self.rng.integers(len(choices), size=len(table))]
            if table is not layer.features:
                layer.features = table

    def undo(self, before):
        self.user.undo(redo=self.rng.random() < 0.3)

    def undo_quickly_and_redo(self, before):
        steps = min(self.rng.integers(1, 6), len(self.user.session.selection.document.done))
        for redo in (False, True):
            for _ in range(steps):
                self.user.session.undo(redo)
            if redo or self.rng.random() < 0.5:
                self.user.wait()
        assert self.made() == before

    def switch_live(self, before):
        self.user.session.runner.set_live(not self.user.session.runner.live)
        self.user.wait()
        assert self.made() == before

    def segment(self, before):
        self.user.press("g")
        if before.hand_edits and self.rng.random() < 0.5:
            self.user.undo()
            assert self.made() == before

    def save(self, before):
        self.user.click(self.user.widget.finish.save)
        assert self.made() == before and (self.saved or self.study.questions)

    def move_on(self, before):
        self.user.press("." if self.name == "a" else ",")

    def look_at_another_image(self, before):
        user, image = self.user, self.user.inputs.image
        user.session.selection.choose(image=(other := user.viewer.add_image(image.data[::-1])))
        user.mouse(self.spot())
        user.press("g")
        user.viewer.layers.remove(user.inputs.seeds), user.viewer.layers.remove(other)
        user.session.selection.choose(image=image)
        user.wait()
        assert self.made() == before

    def restart(self, before):
        name, known, document = self.name, self.saves_known, self.user.session.selection.document
        restart(self.user)
        self.open()
        self.user.session.folder.go(name)
        self.user.wait()
        self.arrive()
        if document.is_unsaved:
            written = recoveries(image_key(self.user.inputs.image))[document.recovery.folder]
            self.user.session.saver.offer = document.recovery.folder, written  # the other viewer's may be newer
            self.user.session.saver.restore_offer()
            self.user.wait()
            self.saves_known = known
        assert (self.made() if document.is_unsaved else self.study.saves[name][known - 1]) == before

    def export(self, before):
        self.user.session.folder.export_folder(target := self.study.folder / "export")
        self.user.wait()
        if self.user.status.startswith("Exported"):
            for name, saves in self.study.saves.items():
                objects = (before if name == self.name and self.saved else saves[-1]).objects
                file = target / f"cellpose/{name}_masks.tif"
                assert {*Made.of([tifffile.imread(file) if file.exists() else None], None).seeds} == {*objects}
