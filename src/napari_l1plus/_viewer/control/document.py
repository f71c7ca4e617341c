"""The work on one image: its history, and whether and where it is saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from napari.layers import Layer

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
    recovery: Path | None = None  # where the automatic saves go
    edits: int = 0  # how many were made, and of those how many are in each of the two folders
    saved: int = 0
    autosaved: int = 0

    @property
    def is_unsaved(self) -> bool:
        return self.edits != self.saved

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
