"""Shows the progress of long work."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from napari_l1plus._progress import watching

LOG_SECONDS = 30


@contextmanager
def stages_shown() -> Iterator[None]:
    """On a terminal, one line is kept up to date. A log gets a line now and then."""
    last = monotonic()

    def show(text: str) -> None:
        nonlocal last
        if sys.stderr.isatty():
            print(f"\r{text:40.40}\r", end="", file=sys.stderr, flush=True)
        elif text and monotonic() - last >= LOG_SECONDS:
            print(text, flush=True)
            last = monotonic()

    try:
        with watching(lambda stage, fraction: show(f"{stage} {fraction:.0%}")):
            yield
    finally:
        show("")
