"""The work on one image: its history, and whether and where it is saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from napari.layers import Layer

from napari_l1plus._io.recovery import Recovery
from napari_l1plus._viewer.layers.inputs import LAYERS, Inputs

UNDO_STEPS = 100  # as many as napari keeps for a layer

Change = Callable[[bool], None]  # True makes it, and False takes it back


@dataclass(frozen=True, eq=False)
class UndoStep:
    name: str
    layer: Layer  # without this layer, the step means nothing
    changes: list[Change]


@dataclass(eq=False)
class Document:
    done: list[UndoStep] = field(default_factory=list)
    undone: list[UndoStep] = field(default_factory=list)
    folder: Path | None = None  # where Save writes
    recovery: Recovery | None = None
    # By stamp, the saves that this work goes on from, and by role the id of each layer that stood for them.
    sources: dict[str, dict[str, object]] = field(default_factory=dict)
    entries: pd.DataFrame = field(default_factory=pd.DataFrame)  # the user's own in the table, as last saved or opened
    edits: int = 0  # how many were made, and of those how many are in each of the two folders
    saved: int = 0
    autosaved: int = 0

    @property
    def is_unsaved(self) -> bool:
        return self.edits != self.saved

    def note_source(self, stamp: str, inputs: Inputs) -> None:
        layers = {role: getattr(inputs, role) for role in LAYERS if role != "image"}
        self.sources[stamp] = {role: layer.unique_id for role, layer in layers.items() if layer is not None}

    def exchanged_roles(self, inputs: Inputs) -> dict[str, set[str]]:
        """For each source, those whose layer is now another, or none."""
        return {
            stamp: {role for role, own in ids.items() if getattr(getattr(inputs, role), "unique_id", None) != own}
            for stamp, ids in self.sources.copy().items()
        }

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
            self.done[-len(new) :] = [
                UndoStep(new[0].name, new[0].layer, [each for step in new for each in step.changes])
            ]

    def forget(self, layer: Layer) -> None:
        self.done, self.undone = (
            [step for step in steps if step.layer is not layer] for steps in (self.done, self.undone)
        )
