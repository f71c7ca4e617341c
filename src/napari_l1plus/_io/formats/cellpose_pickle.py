"""The masks in Cellpose's `_seg.npy`, which is a pickled dictionary. The pickle is parsed, and nothing in it is run."""

from __future__ import annotations

import mmap
import pickletools
import re
from contextlib import suppress
from typing import IO, Any

import numpy as np

_EXTENDING = ("APPEND", "APPENDS", "SETITEM", "SETITEMS", "ADDITEMS", "BUILD")


def pickled_masks(file: IO[bytes]) -> np.ndarray | None:
    """From the pickle that starts at the file's position. None unless it holds an array of integers as "masks"."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:  # so a false length takes no memory
        content.seek(file.tell())
        parsed = _parsed(content)
    with suppress(ValueError, TypeError, IndexError):
        (entries,) = parsed[-1][-1]  # an array is [function, arguments, state], and its state ends with its values
        _, shape, dtype, is_fortran, values = entries[2 * entries[::2].index("masks") + 1][-1]
        if re.fullmatch("[<>|][biu][1248]", code := dtype[-1][1] + dtype[1][0]):
            return np.frombuffer(values, code).reshape(shape, order="F" if is_fortran else "C")
    return None


def _parsed(content: Any) -> Any:
    """Numbers, text and bytes stay what they are. Every container and every call becomes a list of its parts."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}
    for opcode, value, _ in pickletools.genops(content):
        name, needs = opcode.name, opcode.stack_before
        if name == "MARK":
            marks.append(len(stack))
        elif name == "MEMOIZE" or name.endswith("PUT"):
            memo[len(memo) if value is None else value] = stack[-1]
        elif name.endswith("GET"):
            stack.append(memo[value])
        elif name != "STOP":
            mark = pickletools.markobject
            start = marks.pop() - needs.index(mark) if mark in needs else len(stack) - len(needs)
            parts, stack[start:] = stack[start:], []
            if name in _EXTENDING:
                parts[0] += parts[1:]
                stack.append(parts[0])
            elif opcode.stack_after:
                stack.append(value if opcode.arg else name == "NEWTRUE" or parts)
    return stack[-1]
