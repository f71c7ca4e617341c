"""What an image's preview is. It is one value, `Inputs.preview`, so undo, saving and a change of image all keep it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import Patchwork
from napari_l1plus._ops.proposed import Proposals
from napari_l1plus._ops.tracking.tracks import Tracks


@dataclass(frozen=True, eq=False)
class Basis:
    """What the labels of a preview were worked out from. A commit uses up these seeds, and no others."""

    seeds: Array | None = None  # None where a script made the labels, from the seeds as they are
    parents: Mapping[int, int] | None = None  # each daughter's mother, if the labels are tracks
    renamed: Mapping[int, int] = field(default_factory=dict)  # the committed objects that they join to others
    tracks: Tracks | None = None  # with their doubts, which a save does not keep


@dataclass(frozen=True)
class Solved:
    """The objects of the strokes. It is empty while there are none."""


@dataclass(frozen=True)
class Proposed:
    """The objects of the strokes, and around them what the last search proposed."""

    proposals: Proposals


@dataclass(frozen=True)
class Tracked:
    """The painted and the committed objects, followed through all frames."""


@dataclass(frozen=True, eq=False)
class Edited:
    """Painted on by hand. No solve would bring these labels back, so it holds them, and follows no stroke."""

    labels: Patchwork
    basis: Basis
    before: Solved | Proposed | Tracked


PreviewState = Solved | Proposed | Tracked | Edited


def unedited(state: PreviewState) -> Solved | Proposed | Tracked:
    return state.before if isinstance(state, Edited) else state
