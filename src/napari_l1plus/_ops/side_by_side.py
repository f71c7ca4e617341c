"""Do the parts of a large job in turn, or side by side on a Dask cluster, with progress."""

from __future__ import annotations

import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

from napari_l1plus._progress import checkpoint, watching_part

if TYPE_CHECKING:
    from distributed import Client, Future

Part = TypeVar("Part")
Done = TypeVar("Done")


def each_done(
    stage: str, function: Callable[[Part], Done], parts: Iterable[Part], count: int, client: Client | None = None
) -> Iterator[Done]:
    """In the order of the `count` parts."""
    results = map(function, parts) if client is None or count < 2 else _on_cluster(client, function, parts)
    for done in range(count):
        with watching_part(stage, done / count):
            checkpoint(stage)
            result = next(results)
        yield result


def running_client() -> Client | None:
    """The Dask client that the user has started, if any. A task gets none, since it would wait for its own thread."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            distributed.get_worker()
            return None
        with suppress(ValueError):
            return distributed.Client.current()
    return None


def shared(client: Client, value: object, function: Future | None = None) -> Future:
    """The value, or a function of it. Scattered data would be lost with its worker, but the scheduler keeps this."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_Kept(value), function, pure=False)


class _Kept:
    """Hides a value from Dask, which would search it for tasks."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __call__(self, function: Callable[[object], object] | None) -> object:
        return function(self._value) if function else self._value


def _on_cluster(client: Client, function: Callable[[Part], Done], parts: Iterable[Part]) -> Iterator[Done]:
    """Only a few parts are under way at once, which bounds the memory, and the work that a cancel wastes."""
    sent = shared(client, function)
    waiting: deque[Future] = deque()
    for part in parts:
        waiting.append(shared(client, part, sent))
        if len(waiting) > 2 * max(sum(client.nthreads().values()), 1):
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
