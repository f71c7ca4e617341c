"""Progress, tables and plots."""

import re
import shutil
import sys

from matplotlib.figure import Figure

NAMES = {"compact": "compact LP", "lp": "conventional LP", "qp": "QP", "graphcut": "graph cut"}


def progress(items, title):
    for done, item in enumerate(items, 1):
        print(f"\r{title}: {done} of {len(items)}", end="", file=sys.stderr, flush=True)
        yield item
    print(file=sys.stderr)


def panels(count, width=4.6, height=3.4, **sharing):
    figure = Figure((width * count, height), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False, **sharing)[0]


class Output:
    """Writes to a folder. In a page, a table replaces what lies between `<!-- name -->` and `<!-- end -->`."""

    def __init__(self, folder, page=None):
        self.folder, self.page = folder, page
        folder.mkdir(parents=True, exist_ok=True)

    def table(self, name, header, rows):
        lines = ["| " + " | ".join(map(str, row)) + " |" for row in [header, *rows]]
        text = "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:], ""])
        print(text, flush=True)
        (self.folder / f"{name}.md").write_text(text, encoding="utf-8")
        if self.page:
            slot = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
            page, found = slot.subn(lambda ends: f"{ends[1]}\n{text}\n{ends[2]}", self.page.read_text(encoding="utf-8"))
            if not found:
                raise SystemExit(f"{self.page} has no place for the table; add <!-- {name} --> and <!-- end -->.")
            self.page.write_text(page, encoding="utf-8")

    def plot(self, name, figure):
        path = self.folder / f"{name}.png"
        figure.savefig(path, dpi=90)
        if self.page:
            (self.page.parent / "paper").mkdir(exist_ok=True)
            shutil.copy(path, self.page.parent / "paper")
