"""Data flows one way, and so do imports."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import napari_l1plus

PACKAGE = Path(napari_l1plus.__file__).parent
MODULES = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))

# A part may import itself and the parts on earlier lines. A module belongs to the longest name that it starts with.
LAYERS = [
    {"_resources", "_progress"},
    {"_compiled", "_samples", "_data.options"},
    {"mrf"},
    {"_arrays"},
    {"_data"},
    {"_model"},
    {"_ops"},
    {"_io"},
    {"_batch"},
    {"_viewer.layers"},
    {"_viewer.control", "_viewer.scripting"},
    {"_viewer.view"},
    {"_viewer.results"},
    {"_viewer"},
    {"__init__", "_cli"},
]
RANK = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}
GUI = {"napari", "magicgui", "qtpy", "superqt", "vispy"}
BINDINGS = {"PyQt5", "PyQt6", "PySide2", "PySide6"}
ONLY_IN = dict.fromkeys(GUI, "_viewer") | {
    "qtpy": ("_viewer.view", "_viewer.results"),
    "cupy": "mrf",
    "cupyx": "mrf",
    "highspy": "mrf",
}
ONLY_IN |= {"matplotlib": "_viewer.results"}
ONLY_IN |= dict.fromkeys(["onnxruntime", "torch", "transformers", "huggingface_hub"], "_model")
# qtpy picks the binding; PyMaxflow is under the GPL; pickles run code; OpenCV serves only the training.
NEVER = BINDINGS | {"maxflow", "pickle", "cv2"}


def imports(module):
    """The dotted names that a module imports, anywhere in it."""
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def part_of(names):
    if names[:1] == ["_warm_up"]:  # it compiles for `_compiled`, and each calls the other
        return "_compiled"
    prefixes = (".".join(names[:length]) for length in range(len(names), 0, -1))
    return next((prefix for prefix in prefixes if prefix in RANK), None)


def test_imports_run_one_way():
    faults = []
    for module in MODULES:
        part = part_of(module.removesuffix(".py").split("/"))
        assert part, f"Give {module} its place in LAYERS."
        for library, *rest in imports(module):
            if library == "napari_l1plus":
                target = part_of(rest) or "__init__"
                allowed = target == part or RANK[target] < RANK[part]
            else:
                allowed = library not in NEVER and part.startswith(ONLY_IN.get(library, ""))
                allowed &= not (library == "napari" and any(name.startswith("_") for name in rest))
            if not allowed:
                faults.append(f"{module} imports {'.'.join([library, *rest])}")
    assert not faults


@pytest.mark.parametrize(
    ("statement", "heavy"),
    [
        ("import napari_l1plus", {"numba", "cupy", "dask", "zarr", "onnxruntime"}),
        ("import napari_l1plus._cli", {"cupy"}),
        ("import napari_l1plus.mrf", {"cupy", "skimage"}),
    ],
)
def test_importing_loads_no_gui_and_nothing_heavy(statement, heavy):
    script = f"{statement}; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    assert not set(loaded) & (GUI | BINDINGS | heavy)


def test_no_module_name_is_used_twice():
    names = [Path(module).stem for module in MODULES if not Path(module).stem.startswith("__")]
    assert sorted({name for name in names if names.count(name) > 1}) == []
