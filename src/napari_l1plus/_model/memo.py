"""Two ways to keep results between calls. Neither ever changes a result."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

Value = TypeVar("Value")


class Cache:
    """Keeps the latest value under each name. A computation that is cancelled leaves nothing behind."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Hashable, object]] = {}

    def get_or_make(self, name: str, key: Hashable, make: Callable[[], Value]) -> Value:
        if name not in self._kept or self._kept[name][0] != key:
            self._kept.pop(name, None)  # free the old value before making the new
            self._kept[name] = key, make()
        return cast(Value, self._kept[name][1])


class Memo:
    """Keeps the values that the latest segmentation used, so that the next one redoes only what a stroke changed."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, object] = {}
        self._used: set[Hashable] = set()

    def get_or_make(self, key: Hashable, make: Callable[[], Value]) -> Value:
        self._used.add(key)
        if key not in self._kept:
            self._kept[key] = make()
        return cast(Value, self._kept[key])

    def forget_unused(self) -> None:
        self._kept, self._used = {key: value for key, value in self._kept.items() if key in self._used}, set()
