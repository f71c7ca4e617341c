"""A kind is a named set of objects, or of regions, with a layer of its own. docs/kinds.md shows kinds at work."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

UNNAMED = "objects", "regions"  # until the user names them
COLOURS = "#00e5ff", "#ffd600", "#5cff5c", "#ff8a2a", "#ff4fd8", "#7f9cff", "#ffffff", "#c9a0ff"

Channel = TypeVar("Channel")
Limits = tuple[float | None, float | None]  # the least and the greatest value that pass, where there is such a limit


class ClassExample(NamedTuple):
    """An object that the user has named, as much of it as another image needs. A gap in its features is None."""

    name: str
    features: tuple[float | None, ...]


@dataclass(frozen=True)
class Kind:
    """What the user has said of a kind, apart from its marks and options. Kinds refer to one another by name."""

    name: str = UNNAMED[0]
    is_regions: bool = False
    colour: str | None = None  # as #rrggbb; without one, each object has its own
    channels: tuple[int, ...] | None = None  # to seek it in, or all if empty. It is None until the first mark.
    within: str | None = None
    grown_from: str | None = None
    pieces_of: int | None = None  # the class of the regions that it lies within, if its objects are that class's pieces
    classes: Mapping[int, str] = field(default_factory=dict)  # of regions, by label; objects have theirs in their table
    class_examples: Mapping[str, tuple[ClassExample, ...]] = field(default_factory=dict)  # by the image they are on
    class_colours: Mapping[str, str] = field(default_factory=dict)
    filters: Mapping[str, Limits] = field(default_factory=dict)  # by the column of the table of measures
    former_names: tuple[str, ...] = ()  # by which work that was saved before it was renamed still knows it

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise ValueError("A kind needs a name; type one, such as nuclei.")
        for colour in filter(None, (self.colour, *self.class_colours.values())):
            if not re.fullmatch("#[0-9a-fA-F]{6}", colour):
                raise ValueError(f"{colour!r} is no colour; write it as #rrggbb.")

    @property
    def file_name(self) -> str:
        """The name, without what a file's name cannot hold."""
        return re.sub(r"[^\w+-]+", "_", self.name)

    @property
    def parent(self) -> str | None:
        """The kind that must be outlined before this one."""
        return self.within or self.grown_from

    def picked(self, channels: Sequence[Channel]) -> list[Channel]:
        """Its own, of all the channels of an image."""
        if self.channels and max(self.channels) >= len(channels):
            raise ValueError(
                f"{self.name} are sought in channel {max(self.channels) + 1}, but the image has only {len(channels)}; "
                "choose other channels."
            )
        return [channels[at] for at in self.channels or range(len(channels))]

    def class_name(self, label: int) -> str:
        """Of regions. The first class has the label 2, since 1 marks background."""
        return self.classes.get(label, f"class {label - 1}")

    def class_colour(self, label: int) -> str:
        return self.class_colours.get(self.class_name(label), COLOURS[(label - 2) % len(COLOURS)])


def place_of(name: str, kinds: Sequence[Kind]) -> int | None:
    """Which of the kinds has this name; or else which had it before."""
    places = [at for at, kind in enumerate(kinds) if kind.name == name]
    return next(iter(places or (at for at, kind in enumerate(kinds) if name in kind.former_names)), None)


def match_of(kind: Kind, kinds: Sequence[Kind]) -> int | None:
    """Which of the kinds of another image is this one."""
    at = place_of(kind.name, kinds)
    if at is None:
        at = next((at for at, other in enumerate(kinds) if other.name in kind.former_names), None)
    return at if at is not None and kinds[at].is_regions == kind.is_regions else None


def named_as(kinds: Sequence[Kind], others: Sequence[Kind]) -> list[Kind]:
    """With the names that they have been given since, on another image."""
    names = {kind.name: kind.name for kind in kinds}
    for kind in kinds:
        at = place_of(kind.name, others)
        if at is not None and at == match_of(kind, others) and others[at].name not in names.values():
            names[kind.name] = others[at].name
    return renamed(kinds, names)


def judged_as(kinds: Sequence[Kind], others: Sequence[Kind]) -> list[Kind]:
    """With the filters and the classes that they have on another image, since a folder is counted by one rule."""
    judged = list(kinds)
    names = {other.name: kinds[at].name for other in others if (at := match_of(other, kinds)) is not None}
    for other in others:
        if (at := match_of(other, kinds)) is not None and not other.is_regions:
            examples = {**kinds[at].class_examples, **other.class_examples}
            colours = other.class_colours or kinds[at].class_colours
            if colours:  # a class that has been forgotten has no colour
                examples = {key: tuple(one for one in some if one.name in colours) for key, some in examples.items()}
            filters = _renamed_filters(other, names)
            judged[at] = replace(kinds[at], filters=filters, class_colours=colours, class_examples=examples)
    return judged


def renamed(kinds: Sequence[Kind], names: Mapping[str, str]) -> list[Kind]:
    """With new names for some, which the relations and the filters follow."""

    def new(name: str | None) -> str | None:
        return name and names.get(name, name)

    taken = {new(kind.name) for kind in kinds}
    return [
        replace(
            kind,
            name=names.get(kind.name, kind.name),
            within=new(kind.within),
            grown_from=new(kind.grown_from),
            filters=_renamed_filters(kind, names),
            former_names=tuple(name for name in dict.fromkeys([*kind.former_names, kind.name]) if name not in taken),
        )
        for kind in kinds
    ]


def _renamed_filters(kind: Kind, names: Mapping[str, str]) -> dict[str, Limits]:
    """Some columns of a kind that holds another have that one's name in theirs."""

    def new(column: str) -> str:
        for pattern in "()(.+)(_count)", "(outside_)(.+?)(_mean_intensity.*)", "()(.+?)(_intensity_ratio.*)":
            if (parts := re.fullmatch(pattern, column)) and parts[2] in names:
                return parts[1] + names[parts[2]] + parts[3]
        return column

    return {new(column): limits for column, limits in kind.filters.items()}


def working_order(kinds: Sequence[Kind]) -> list[int]:
    """The places of the kinds, each after its parent. It refuses kinds that do not go together."""
    by_name = {kind.name: kind for kind in kinds}
    if len({kind.file_name.casefold() for kind in kinds}) < len(kinds):
        raise ValueError("Another kind has that name; give each its own.")
    depths = []
    for kind in kinds:
        line = [kind]
        while (name := line[-1].parent) is not None:
            if name not in by_name:
                raise ValueError(f"{line[-1].name} depend on {name}, but there is no such kind.")
            if by_name[name] in line:
                raise ValueError(f"{name} and {line[-1].name} would each need the other first; keep one relation.")
            line.append(by_name[name])
        if kind.grown_from and (kind.is_regions or line[1].is_regions):
            raise ValueError("Only objects can be grown, and only from objects; choose another relation first.")
        depths.append(len(line))
    return sorted(range(len(kinds)), key=depths.__getitem__)


def holders_of_kind(kind: Kind, kinds: Sequence[Kind]) -> list[str]:
    """The kinds that this one lies in: first the one that it is sought within, then those that are grown from it."""
    return [*filter(None, [kind.within]), *(other.name for other in kinds if other.grown_from == kind.name)]
