"""The one record of settings. It feeds the API, the widget's controls, the command line and saved work."""

from __future__ import annotations

import difflib
import math
import os
import re
from dataclasses import Field, dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, cast

import numpy as np

DEFAULT_THRESHOLDS = {"auto": 0.5, "paper": 0.08, "sam2": 0.5}


class OptionKeywords(TypedDict, total=False):
    """The fields of `Options`, as the keywords of a function."""

    method: Literal["compact", "lp", "qp", "graphcut"]
    model: Literal["auto", "paper", "sam2"]
    solver: Literal["auto", "highs", "pdhg"]
    device: str
    threshold: float | None
    background: int | None
    smoothness: float
    contrast: float
    edges: Literal["auto", "step", "dark", "bright"]
    superpixel_size: float | None
    border_background: bool
    infer_background: bool | None
    max_iterations: int
    sam_model: str | os.PathLike[str]


def _option(default: object, kind: type, help: str, *, optional: bool = False, **rule: object) -> Any:
    """A field whose metadata holds `kind`, `help`, `optional`, and `choices` or inclusive `limits`."""
    return field(default=default, metadata={"kind": kind, "help": help, "optional": optional, **rule})


@dataclass(frozen=True)
class Options:
    method: str = _option(
        "compact",
        str,
        "The relaxation: the compact l1+ LP, the conventional LP, the QP (random walker) or graph cut.",
        choices=("compact", "lp", "qp", "graphcut"),
    )
    model: str = _option(
        "auto",
        str,
        "The energy: 'auto' adapts to the image and learns from the strokes; 'paper' is the published set-up; "
        "'sam2' also asks SAM 2, which knows large things such as whole organisms.",
        choices=("auto", "paper", "sam2"),
    )
    solver: str = _option(
        "auto",
        str,
        "How an LP is solved: 'auto' takes the fastest route, 'highs' is the exact reference, 'pdhg' iterates.",
        choices=("auto", "highs", "pdhg"),
    )
    device: str = _option(
        "auto", str, "Where to solve, or with 'sam2' where SAM runs: 'auto', 'cpu', 'cuda' or 'cuda:N'."
    )
    threshold: float | None = _option(
        None,
        float,
        "Continuous labels above this are object. By default 0.5, or 0.08 with the paper's model.",
        optional=True,
        limits=(0.0, 1.0),
    )
    background: int | None = _option(
        1, int, "The seed value that marks background, if any does.", optional=True, limits=(1, 2**63 - 1)
    )
    smoothness: float = _option(
        1.0,
        float,
        "Weight of the boundary term against the region term. Higher gives shorter outlines.",
        limits=(1e-6, 1e6),
    )
    contrast: float = _option(
        1.0, float, "Sensitivity to edges. Higher lets fainter edges stop an object.", limits=(1e-6, 1e6)
    )
    edges: str = _option(
        "auto",
        str,
        "What parts objects: a step in intensity or colour, dark walls or bright walls. 'auto' reads the strokes.",
        choices=("auto", "step", "dark", "bright"),
    )
    superpixel_size: float | None = _option(
        None,
        float,
        "Typical width of a superpixel, in pixels of the finest axis. By default it follows the image.",
        optional=True,
        limits=(1.0, 1e4),
    )
    border_background: bool = _option(False, bool, "Take the unpainted pixels of the image's border as background.")
    infer_background: bool | None = _option(
        None,
        bool,
        "With no background stroke: find each object's own extent, or else let the objects share the image. "
        "By default a lone object is inferred and several share.",
        optional=True,
    )
    max_iterations: int = _option(
        20_000, int, "An iterative solver stops after this many steps, and says so.", limits=(1, 10**9)
    )
    sam_model: str = _option(
        "facebook/sam2.1-hiera-tiny",
        str,
        "The SAM 2 model that 'sam2' loads: its name on the Hugging Face hub, or its folder.",
        is_path=True,
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            object.__setattr__(self, option.name, _checked(option, getattr(self, option.name)))
        if not re.fullmatch(r"auto|cpu|cuda(:[0-9]+)?", self.device):
            raise ValueError(f"device is {self.device!r}; use 'auto', 'cpu', 'cuda' or 'cuda:N'.")

    @property
    def cutoff(self) -> float:
        """The threshold in force."""
        return DEFAULT_THRESHOLDS[self.model] if self.threshold is None else self.threshold

    @property
    def solver_device(self) -> str:
        """A GPU that is asked for with SAM 2 is SAM's alone, as the CPU solves the relaxation faster."""
        return "auto" if self.model == "sam2" and self.device != "cpu" else self.device

    def keywords(self) -> OptionKeywords:
        return cast(OptionKeywords, vars(self).copy())

    def infers(self, objects: int) -> bool:
        """Whether so many objects find their own extents, if no background is painted."""
        return self.model != "paper" and (objects == 1 if self.infer_background is None else self.infer_background)

    def changed(self, **options: Any) -> Options:
        """A copy with some options replaced. An unknown name is a `ValueError`."""
        known = [option.name for option in fields(self)]
        for name in options:
            if name not in known:
                close = difflib.get_close_matches(name, known, 1)
                advice = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}."
                raise ValueError(f"There is no option {name!r}; {advice}")
        return replace(self, **options) if options else self


def _checked(option: Field[Any], value: Any) -> object:
    """The value as a plain Python object of the option's kind."""
    rule = option.metadata
    kind = rule["kind"]
    if value is None and rule["optional"]:
        return None
    is_flag = isinstance(value, bool | np.bool_)
    if kind is bool:
        valid, wanted = is_flag, "True or False"
    elif rule.get("is_path"):
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        valid, wanted = isinstance(value, str) and value != "", "a name or a folder"
    elif kind is str:
        valid = isinstance(value, str) and value in rule.get("choices", (value,))
        wanted = "one of " + ", ".join(map(repr, rule["choices"])) if "choices" in rule else "text"
    else:
        low, high = rule["limits"]
        valid = isinstance(value, Real) and not is_flag and low <= value <= high
        valid = valid and (kind is float or isinstance(value, Integral) or value == math.floor(value))
        wanted = f"a {'whole ' if kind is int else ''}number from {low:g} to {high:g}"
    if not valid:
        raise ValueError(f"{option.name} is {value!r}; use {wanted}{', or None' if rule['optional'] else ''}.")
    return kind(value)
