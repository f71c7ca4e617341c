"""Repeat the paper's experiments: python -m benchmarks.paper DATA [--parts 3 4]"""

import argparse
from pathlib import Path

from . import corrections, costs, orders, pictures, random_problems, thresholds
from .output import Output
from .photos import find_photos

PARTS = {1: corrections, 2: thresholds, 3: costs, 4: random_problems, 5: pictures, 6: orders}


def main(arguments=None):
    listing = "\n".join(f"  {number}  {part.__doc__.splitlines()[0]}" for number, part in PARTS.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks.paper", description=f"parts:\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="a folder with images/, seeds/ and truth/; see docs/paper.md")
    parser.add_argument("--parts", type=int, nargs="+", choices=PARTS, default=list(PARTS), help="default: all")
    parser.add_argument("--output", type=Path, default=Path("build/paper"), help="for tables and plots (%(default)s)")
    parser.add_argument("--page", type=Path, help="also replace the tables of this page, and the plots in paper/ by it")
    arguments = parser.parse_args(arguments)
    try:
        photos = find_photos(arguments.data)
    except ValueError as error:
        parser.error(str(error))
    output = Output(arguments.output, arguments.page)
    for number in arguments.parts:
        PARTS[number].run(photos, output)


if __name__ == "__main__":
    main()
