"""Tracks for other trackers and their scorers: in the Cell Tracking Challenge's layout, and as GEFF.

Both are folders, given here as a writer for each file. The table is that of `basic_measures`, with its frames.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from napari_l1plus._arrays.types import Array
from napari_l1plus._arrays.views import lazy_slice
from napari_l1plus._data.axes import frame_index
from napari_l1plus._io.faults import FileFault, from_extra
from napari_l1plus._io.formats.tiff_writer import write_tiff
from napari_l1plus._io.raster import plain_grid
from napari_l1plus._io.units import is_length, ome_zarr_name

Files = dict[str, Callable[[Path], Any]]
Node = tuple[int, int]  # a frame, and an id on it
_MOST_CTC_TRACKS = 2**16 - 1


def is_ctc(folder: Path) -> bool:
    """Whether it holds a result in that layout, and nothing else."""
    names = (path.name for path in folder.iterdir() if not path.name.startswith("."))
    is_own = re.compile(r"mask[0-9]+\.tif|res_track\.txt").fullmatch
    return (folder / "res_track.txt").is_file() and all(map(is_own, names))


def write_folder(folder: Path, files: Callable[[], Files]) -> None:
    for name, write in files().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write(folder / name)


def ctc_files(labels: Array, axes: str, table: Any) -> Files:
    """That layout has no gaps and no mother that lives on, so a track goes on past either under a new id."""
    before = _predecessors(table)
    runs = _runs(before, lambda node, earlier: earlier == (node[0] - 1, node[1]))
    if len(runs) > _MOST_CTC_TRACKS:
        raise FileFault(f"The Cell Tracking Challenge's layout has no room for {len(runs)} tracks; write GEFF.")
    own = {run[0][1]: at for at, run in reversed(list(enumerate(runs))) if run[0][1] <= _MOST_CTC_TRACKS}
    free = (value for value in range(1, _MOST_CTC_TRACKS + 1) if value not in own)
    numbers = [run[0][1] if own.get(run[0][1]) == at else next(free) for at, run in enumerate(runs)]
    ids: dict[int, dict[int, int]] = defaultdict(dict)
    lines = {}
    for number, run in zip(numbers, runs, strict=True):
        for frame, label in run:
            ids[frame][label] = number
        mother = before[run[0]]
        lines[number] = f"{number} {run[0][0]} {run[-1][0]} {ids[mother[0]][mother[1]] if mother else 0}\n"
    space, count = axes.replace("T", ""), labels.shape[axes.index("T")]

    def write_mask(frame: int, path: Path) -> None:
        old, new = np.array(sorted({0: 0, **ids[frame]}.items())).T
        values = np.asarray(lazy_slice(labels, frame_index(axes, (frame,))))
        values = values.transpose([space.index(letter) for letter in "ZYX" if letter in space])
        masks = new.astype(np.uint16)[np.searchsorted(old, values)]
        write_tiff(path, masks, plain_grid("ZYX"[-masks.ndim :]), masks.dtype)

    digits, text = max(len(str(count - 1)), 3), "".join(lines[number] for number in sorted(lines))
    files: Files = {f"mask{frame:0{digits}}.tif": partial(write_mask, frame) for frame in range(count)}
    return files | {"res_track.txt": partial(Path.write_bytes, data=text.encode())}


def geff_library() -> ModuleType:
    return from_extra("geff.core_io", "The tracks are to be written as GEFF")


def geff_files(axes: str, table: Any) -> Files:
    """A node an object and frame, at its centroid, with its id in the labels as `label`."""
    write_arrays, before = geff_library().write_arrays, _predecessors(table)
    from geff import GeffMetadata
    from zarr.storage import MemoryStore

    rows = {node: row for row, node in enumerate(zip(table["frame"], table["index"], strict=True))}
    tracklets = {node: number for number, run in enumerate(_runs(before, lambda *_: True), 1) for node in run}
    space, unit = sorted(axes.replace("T", "").lower(), reverse=True), table["size_unit"][0].rpartition("^")[0]
    columns = {"t": table["frame"], **{letter: table[f"centroid_{letter}"] for letter in space}}
    columns |= {"label": table["index"], "tracklet_id": [tracklets[node] for node in rows], "size": table["size"]}
    length = ome_zarr_name(unit) if is_length(unit) else None
    described: Any = [{"name": "t", "type": "time"}, *({"name": x, "type": "space", "unit": length} for x in space)]
    about: Any = {"node_props_metadata": {}, "edge_props_metadata": {}, "track_node_props": {"tracklet": "tracklet_id"}}
    stored: dict[str, Any] = {}
    write_arrays(
        MemoryStore(stored),
        node_ids=np.arange(len(rows), dtype=np.uint64),
        node_props={name: {"values": np.array(values), "missing": None} for name, values in columns.items()},
        edge_ids=np.array([(rows[old], rows[new]) for new, old in before.items() if old], np.uint64).reshape(-1, 2),
        edge_props={},
        metadata=GeffMetadata(directed=True, axes=described, **about),
    )
    return {name: partial(Path.write_bytes, data=content.to_bytes()) for name, content in stored.items()}


def _predecessors(table: Any) -> dict[Node, Node | None]:
    """In the order of time, what each node comes from: the last node of its track, or else of its mother's."""
    tracks: dict[int, list[Node]] = defaultdict(list)
    before = {}
    for frame, label, mother in sorted(zip(table["frame"], table["index"], table["parent_id"], strict=True)):
        earlier = reversed(tracks[label] or tracks[mother])
        before[frame, label] = next((node for node in earlier if node[0] < frame), None)
        tracks[label].append((frame, label))
    return before


def _runs(before: dict[Node, Node | None], continues: Callable[[Node, Node], bool]) -> list[list[Node]]:
    """Chains of nodes, cut at each division and wherever a node is not said to continue the earlier one."""
    children, runs, run_of = Counter(before.values()), [], dict[Node, list[Node]]()
    for node, earlier in before.items():
        if earlier and children[earlier] == 1 and continues(node, earlier):
            run_of[node] = run_of[earlier]
        else:
            run_of[node] = []
            runs.append(run_of[node])
        run_of[node].append(node)
    return runs
