"""CSV files as spreadsheets save them: any separator, a title above the header, empty rows, decimal commas."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from napari_l1plus._io.faults import FileFault, reading
from napari_l1plus._io.text import read_text

_HEADER_WITHIN = 50  # lines
csv.field_size_limit(max(csv.field_size_limit(), 2**28))  # or a long note could be saved but never read


@dataclass(frozen=True)
class Table:
    """`rows` holds (line number, cells), padded to the header's width."""

    path: Path
    header: list[str]
    rows: list[tuple[int, list[str]]]
    separator: str
    usual_mark: str | None = None  # for decimals, where the program that wrote the table is known

    @staticmethod
    def read(path: Path, is_header: Callable[[list[str]], bool]) -> Table | None:
        """The table under the first row that `is_header` accepts, if there is one."""
        text = read_text(path)
        for separator in ",;\t|":
            reader = csv.reader(io.StringIO(text), delimiter=separator)
            with reading(path):
                header = next(
                    (row for _, row in zip(range(_HEADER_WITHIN), reader, strict=False) if is_header(row)), []
                )
                if not header:
                    continue
                rows = [(reader.line_num, row) for row in reader if any(map(str.strip, row)) and row != header]
            for line, cells in rows:
                if any(map(str.strip, cells[len(header) :])):
                    raise FileFault(f"{path}, line {line}, has more cells than the header; check its separators.")
                cells.extend([""] * (len(header) - len(cells)))
            return Table(path, header, rows, separator)
        return None

    def number(self, line: int, cell: str) -> float:
        text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(\D|$))", "", cell.strip().lstrip("'").replace("\u2212", "-"))
        if "," in text and "." in text:  # whichever comes first parts the thousands
            text = text.replace(min(",.", key=text.index), "")
        elif re.fullmatch(r"[1-9]\d{0,2}[,.]\d{3}", text) and text[-4] != self._decimal_mark:
            raise FileFault(
                f"{self.path}, line {line}: {cell.strip()!r} may be a fraction or thousands; "
                "save it comma-separated, with decimal points and no thousands separators."
            )
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise FileFault(f"{self.path}, line {line}: {cell.strip()!r} is no number; correct that row.") from None

    def whole_number(self, line: int, cell: str) -> int:
        if re.fullmatch(r"\s*[+-]?[0-9]{1,30}\s*", cell):  # a float would round the largest
            return int(cell)
        value = self.number(line, cell)
        if not value.is_integer():
            raise FileFault(f"{self.path}, line {line}: {cell.strip()!r} is no whole number; correct that row.")
        return int(value)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark of the numbers that can be read in only one way; failing those, the usual one."""
        plain = re.compile(r"\s*-?(?:[\d.,]*([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d+)\s*")
        marks = {found[1] or found[2] for _, cells in self.rows for found in map(plain.fullmatch, cells) if found}
        return marks.pop() if len(marks) == 1 else self.usual_mark or {",": ".", ";": ","}.get(self.separator)
