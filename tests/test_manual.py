"""The examples, and the Python blocks of the README and the docs, run as they stand."""

import re
import runpy
from dataclasses import fields
from pathlib import Path

import pytest

from napari_l1plus._data.result import Report

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_example(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


# The pattern of the figures that each example prints, how many, and their range.
# The cell is a disc of radius 61, and a nucleus a ball of radius 5.
EXPECTED = {
    "segment_micrograph.py": (r"Area: (\d+)", 2, 10_000, 14_000),
    "cell_on_a_slide.py": (r"Area: (\d+)", 1, 10_000, 14_000),
    "nuclei_from_spots.py": (r"(\d+) cubic", 3, 440, 620),
    "any_graph.py": (r"(?:lp|graphcut) +objective ([\d.]+)", 2, 0.6, 0.6),
}


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_example(name, empty_folder, capsys):
    pattern, count, low, high = EXPECTED[name]
    figures = [float(figure) for figure in re.findall(pattern, run_example(name, capsys))]
    assert len(figures) == count
    assert all(low <= figure <= high for figure in figures), figures


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))])
def test_python_blocks(page, empty_folder, request):
    """A page's blocks share their names, like the cells of a notebook."""
    text, names = text_of(page), {"__name__": "__main__"}
    if re.search(r"^import napari$", text, re.MULTILINE):
        request.getfixturevalue("qapp")
        import napari

        request.getfixturevalue("monkeypatch").setattr(napari, "run", lambda: None)  # it would wait for the user
        request.addfinalizer(napari.Viewer.close_all)
    for block in BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback gives the page's line
        exec(compile(lines_above + block[1], str(PAGES[page]), "exec"), names)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:\s]+)(?:#[^)]*)?\)", BLOCK.sub("", text_of(page)))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


def test_every_report_field_is_documented():
    assert [field.name for field in fields(Report) if f"`{field.name}`" not in text_of("scripting.md")] == []


def test_the_table_of_options_is_current():
    table = runpy.run_path(str(ROOT / "docs" / "site_hooks.py"))["options_table"]()
    assert table in text_of("scripting.md"), "Run python docs/site_hooks.py"
