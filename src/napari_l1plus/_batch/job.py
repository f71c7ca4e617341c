"""What the command line is asked to do with one image."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Job:
    """`options` holds only those that the user gave, since saved work given as `seeds` brings its own."""

    image: Path | None
    seeds: Path | None
    labels: Path
    continuous: Path | None = None
    overlay: Path | None = None
    report: Path | None = None
    tracks: Path | None = None  # the table of tracks, without which no object is followed
    ctc: Path | None = None
    geff: Path | None = None
    mask: Path | None = None
    boundary_map: Path | None = None
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    background_colour: str | None = None
    series: int | str | None = None
    seed_units: str | None = None
    separate: bool = False
    regions: bool = False  # each seed value is a class of region
    kind: str | None = None  # which of the kinds of saved work
    as_examples: bool = False  # the seeds are finished objects
    entering: bool = False
    link: bool = False  # the finished objects are only linked into tracks
    options: dict[str, Any] = field(default_factory=dict)
    overwrite: bool = False
    like: tuple[Path, ...] = ()  # the files of the examples, if objects are to be found without seeds
    objects: Path | None = None  # the table of what they find
    more: dict[str, Path] = field(default_factory=dict)  # by role, the further labels and tables of several kinds
    parts: dict[str, tuple[Path, ...]] = field(default_factory=dict)  # by role, the files that hold an input's pixels

    @property
    def inputs(self) -> dict[str, Path]:
        examples = {f"like_{at}": path for at, path in enumerate(self.like)}
        return self._given("image", "seeds", "mask", "boundary_map") | examples

    @property
    def outputs(self) -> dict[str, Path]:
        return self._given("labels", "continuous", "overlay", "tracks", "ctc", "geff", "objects", "report") | self.more

    def request(self) -> dict[str, Any]:
        """All that decides the result. A batch compares it with a report's to tell if the work is done."""
        chosen = {"series": self.series, "seed_units": self.seed_units, "separate": self.separate or None}
        chosen |= {"track": bool(self.tracks) or None, "entering": self.entering or None, "link": self.link or None}
        chosen |= {"kind": self.kind, "regions": self.regions or None}
        return {
            "inputs": {role: _stamp(self.parts.get(role) or [path]) for role, path in self.inputs.items()},
            "labels": self.labels.name,
            "axes": self.axes,
            "spacing": self.spacing and list(self.spacing),
            "background_colour": self.background_colour,
            "options": self.options,
        } | {name: value for name, value in chosen.items() if value is not None}

    def _given(self, *roles: str) -> dict[str, Path]:
        return {role: getattr(self, role) for role in roles if getattr(self, role) is not None}


def _stamp(paths: Iterable[Path]) -> list[int]:
    """Size and time of the last change. Hashing would read every image again on each resume."""
    files = {file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])}
    states = [file.stat() for file in files if file.is_file()]
    return [sum(state.st_size for state in states), max((state.st_mtime_ns for state in states), default=0)]
