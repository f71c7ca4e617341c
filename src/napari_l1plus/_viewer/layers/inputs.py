"""The layers and settings that the user has chosen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

from napari.layers import Image, Labels, Layer, Points

from napari_l1plus._arrays.types import WritableArray
from napari_l1plus._batch.region_lesson import SavedKind
from napari_l1plus._data.examples import Example
from napari_l1plus._data.hints import Hints
from napari_l1plus._data.kinds import Kind, judged_as, match_of, named_as, renamed, working_order
from napari_l1plus._data.options import Options
from napari_l1plus._viewer.layers.grid import Grid, grid_of, locate, off_grid
from napari_l1plus._viewer.layers.pixels import labels_of
from napari_l1plus._viewer.layers.preview_state import PreviewState, Solved

PAINTED = ("seeds", "points", "background", "objects")
PIXEL_LAYERS = ("mask", "boundary_map")
KIND_LAYERS = (*PAINTED, *PIXEL_LAYERS)
SCOPES = ("slice", "frame", "all")


@dataclass(frozen=True, kw_only=True)
class KindInputs:
    """What each kind of an image has of its own."""

    kind: Kind = field(default_factory=Kind)
    seeds: Labels | None = None
    points: Points | None = None
    background: Labels | None = None
    objects: Labels | None = None
    mask: Image | Labels | None = None
    boundary_map: Image | Labels | None = None
    keep_objects: bool = True
    options: Options = field(default_factory=Options)
    hints: Hints = field(default_factory=Hints)
    examples: tuple[Example, ...] = ()  # from other images
    teachers: tuple[SavedKind, ...] = ()  # of regions: the work on a folder's other images, the newest first
    is_committed: bool = False  # of regions, whose strokes stay: whether nothing has changed since the last commit
    lineage: Mapping[int, int] = field(default_factory=dict)  # of the objects: each daughter's mother
    preview: PreviewState = field(default_factory=Solved)
    find_threshold: float = 0.5
    entering: bool = False  # whether tracking also follows the objects that have no seeds

    @property
    def background_value(self) -> int | None:
        """The label of the seeds that marks background. With a layer for the background, none does."""
        return self.options.background if self.background is None else None

    def painted(self) -> list[Layer]:
        return [layer for role in PAINTED if (layer := getattr(self, role)) is not None]

    def for_other_image(self) -> KindInputs:
        """The settings alone."""
        settings = {name: getattr(self, name) for name in ("keep_objects", "options", "find_threshold")}
        return KindInputs(kind=self.kind, **settings)


@dataclass(frozen=True, kw_only=True)
class Inputs(KindInputs):
    """An image with all its kinds. The fields of `KindInputs` are those of the chosen kind, which the tools act on."""

    image: Image = None
    channels: tuple[Image, ...] = ()  # more layers, read as channels of `image`
    axes: str = ""
    scope: str = "frame"
    revision: int = 0  # goes up when an image, mask or boundary map changes
    others: tuple[KindInputs, ...] = ()
    place: int = 0  # of the chosen kind among all

    @property
    def kinds(self) -> list[KindInputs]:
        return [*self.others[: self.place], KindInputs(**_own(self)), *self.others[self.place :]]

    @property
    def definitions(self) -> list[Kind]:
        return [each.kind for each in self.kinds]

    def with_kinds(self, kinds: Sequence[KindInputs], place: int | None = None) -> Inputs:
        place = self.place if place is None else place
        others = tuple(KindInputs(**_own(each)) for at, each in enumerate(kinds) if at != place)
        return replace(self, others=others, place=place, **_own(kinds[place]))

    def each_kind(self) -> list[Inputs]:
        """As it would be with each of the kinds chosen."""
        return [self.with_kinds(self.kinds, place) for place in range(1 + len(self.others))]

    def has_kind_of(self, earlier: Inputs) -> bool:
        """Whether the same kind is chosen, and is of the same sort. Removing a kind frees its place for another."""
        is_same = (self.place, self.kind.is_regions) == (earlier.place, earlier.kind.is_regions)
        return is_same and len(self.others) >= len(earlier.others)

    def named(self, name: str | None) -> KindInputs | None:
        return next((each for each in self.others if each.kind.name == name), None)

    def layers(self) -> list[Layer]:
        """The image's, and those of the chosen kind."""
        layers = self.image, *(getattr(self, name) for name in KIND_LAYERS), *self.channels
        return [layer for layer in layers if layer is not None]

    def all_layers(self) -> list[Layer]:
        others = (getattr(each, name) for each in self.others for name in KIND_LAYERS)
        return list(dict.fromkeys([*self.layers(), *(layer for layer in others if layer is not None)]))

    def all_painted(self) -> list[Layer]:
        return [layer for each in self.kinds for layer in each.painted()]

    def grid(self) -> Grid:
        """The grid of the seeds, which all kinds share; without any, the image's finest."""
        if self.image is None:
            raise ValueError("There is no image; open one, or try File > Open Sample > l1plus.")
        painted = next(filter(None, (each.seeds or each.background for each in (self, *self.others))), None)
        return grid_of(self.image, self.axes) if painted is None else locate(self.image, self.axes, painted)

    def labels(self, layer: Labels, grid: Grid) -> WritableArray:
        """The array of a Labels layer, which must lie on the grid."""
        if locate(self.image, self.axes, layer) != grid:
            raise off_grid(layer, self.image, grid)
        return labels_of(layer.data[0] if layer.multiscale else layer.data, grid)


def with_carried(own: list[KindInputs], carried: list[KindInputs]) -> list[KindInputs]:
    """An image's kinds, and those of the image before it. A kind that has work keeps its settings."""
    others = [each.kind for each in carried]
    kinds = [each for each in own if each.painted()] if carried and not own[1:] else own
    named = judged_as(named_as([each.kind for each in kinds], others), others)
    kinds = [replace(each, kind=kind) for each, kind in zip(kinds, named, strict=True)]
    matches = [match_of(kind, named) for kind in others]
    names = {kind.name: named[at].name for kind, at in zip(others, matches, strict=True) if at is not None}
    for each, kind, at in zip(carried, renamed(others, names), matches, strict=True):
        if at is None:
            kinds.append(replace(each, kind=kind))
        elif kind.is_regions:
            classes: Any = {
                name: {**getattr(named[at], name), **getattr(kind, name)} for name in ("classes", "class_colours")
            }
            kinds[at] = replace(kinds[at], kind=replace(named[at], **classes))
        elif named[at].colour is None:
            kinds[at] = replace(kinds[at], kind=replace(named[at], colour=kind.colour))
    with suppress(ValueError):  # the two images give one name to objects and to regions
        working_order([each.kind for each in kinds])
        return kinds
    return own


def _own(inputs: KindInputs) -> dict[str, Any]:
    return {each.name: getattr(inputs, each.name) for each in fields(KindInputs)}
