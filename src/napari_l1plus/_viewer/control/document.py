"""The work on one image: its history, and whether and where it is saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
from napari.layers import Layer

from napari_l1plus._data.kinds import place_of
from napari_l1plus._io.overwriting import Exchanged
from napari_l1plus._io.recovery import Recovery
from napari_l1plus._viewer.layers.inputs import KIND_LAYERS, Inputs

UNDO_STEPS = 100  # as many as napari keeps for a layer

Change = Callable[[bool], None]  # True makes it, and False takes it back


@dataclass(frozen=True, eq=False)
class UndoStep:
    name: str
    layer: Layer  # without this layer, the step means nothing
    changes: list[Change]
    place: int = 0  # of the kind that it was made on, which is chosen again to take it back


@dataclass(eq=False)
class Document:
    done: list[UndoStep] = field(default_factory=list)
    undone: list[UndoStep] = field(default_factory=list)
    folder: Path | None = None  # where Save writes
    recovery: Recovery | None = None
    # By stamp, the saves that this work goes on from, and by kind and role the id of each layer that stood for them.
    sources: dict[str, dict[tuple[str, str], object]] = field(default_factory=dict)
    # By the id of an objects layer, the user's own entries in its table, as last saved or opened.
    entries: dict[object, pd.DataFrame] = field(default_factory=dict)
    edits: int = 0  # how many were made, and of those how many are in each of the two folders
    saved: int = 0
    autosaved: int = 0

    @property
    def is_unsaved(self) -> bool:
        return self.edits != self.saved

    def note_source(self, stamp: str, inputs: Inputs) -> None:
        layers = {(each.kind.name, role): getattr(each, role) for each in inputs.kinds for role in KIND_LAYERS}
        self.sources[stamp] = {key: layer.unique_id for key, layer in layers.items() if layer is not None}

    def exchanged_roles(self, inputs: Inputs) -> dict[str, Exchanged]:
        """For each source, those whose layer is now another, or none."""
        found: dict[str, Exchanged] = {}
        for stamp, ids in self.sources.copy().items():
            found[stamp] = roles = dict[str, set[str]]()
            for (name, role), own in ids.items():
                at = place_of(name, inputs.definitions)
                if at is None or getattr(getattr(inputs.kinds[at], role), "unique_id", None) != own:
                    roles.setdefault(name, set()).add(role)
        return found

    def note_new_data(self, layer: Layer) -> None:
        """Its history is void, and it no longer stands for what was saved."""
        self.done, self.undone = [], []
        for ids in list(self.sources.values()):
            ids |= {role: "other data" for role, own in ids.items() if own == layer.unique_id}

    def add(self, step: UndoStep) -> None:
        self.done, self.undone = [*self.done, step][-UNDO_STEPS:], []

    def join_steps_after(self, earlier: list[UndoStep]) -> None:
        """Make one step of all that have been added to those."""
        if new := [step for step in self.done if step not in earlier]:
            self.done[-len(new) :] = [replace(new[0], changes=[each for step in new for each in step.changes])]

    def forget(self, layer: Layer) -> None:
        self.done, self.undone = (
            [step for step in steps if step.layer is not layer] for steps in (self.done, self.undone)
        )
