"""The `l1plus` command."""

from __future__ import annotations

import importlib
import io
import sys
from collections.abc import Sequence

from napari_l1plus._cli.parser import build_parser
from napari_l1plus._io.faults import one_line


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack the letters of a file's name
    arguments = build_parser().parse_args(argv)
    try:
        return importlib.import_module(f"{__name__}.{arguments.command}_command").run(arguments)
    except (ValueError, RuntimeError, OSError) as error:
        message, status = one_line(error), 1
    except MemoryError:
        message, status = "There is not enough memory; crop the image, or raise --superpixel-size.", 1
    except KeyboardInterrupt:
        message, status = "Interrupted. Only complete outputs were kept.", 130
    print(f"l1plus: error: {message}", file=sys.stderr)
    return status
