"""napari's readers for saved work, for microscopes' files, and for seeds that other programs drew."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from pathlib import Path

import napari
from napari.layers import Layer
from napari.types import LayerData

from napari_l1plus._io.images import holds_more_than_it_shows
from napari_l1plus._io.saved_work import is_saved_work, load_work
from napari_l1plus._io.seed_files import is_other_json
from napari_l1plus._viewer.layers.drawn_seeds import seeds_layer
from napari_l1plus._viewer.layers.image_files import image_with_labels
from napari_l1plus._viewer.layers.restoring import restore

# napari's own reader opens other TIFFs, pictures and NumPy files well, and this one leaves them to it.
_OWN_IMAGES = re.compile(
    r".*(\.(nd2|czi|lif|ims|h5|hdf5?|mrcs|rec|nrrd|nhdr|companion\.ome|svs|qptiff|scn|ndpi|bif|dcm)"
    r"|\.(nii|mrc|map)(\.gz)?|(_MMStack|NDTiffStack).*\.tif)",
    re.IGNORECASE,
)


def get_reader(path: str | list[str]) -> Callable[[str], list[Layer | LayerData]] | None:
    if not isinstance(path, str):
        return None
    if is_saved_work(path):
        return read_work
    if Path(path).suffix.lower() in (".roi", ".zip", ".geojson", ".json"):
        return None if is_other_json(Path(path)) else read_seeds
    is_own = Path(path).is_dir() or _OWN_IMAGES.fullmatch(Path(path).name) or holds_more_than_it_shows(Path(path))
    return read_pixels if is_own else None


def read_pixels(path: str) -> list[LayerData]:
    return image_with_labels(Path(path))


def read_seeds(path: str) -> list[Layer]:
    layer, notices = seeds_layer(napari.current_viewer(), Path(path))
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return [layer]


def read_work(path: str) -> list[Layer]:
    """The layers of the work. If there is a window, the widget opens too, and takes up the saved settings."""
    folder = Path(path) if Path(path).is_dir() else Path(path).parent
    work, viewer = load_work(folder), napari.current_viewer()
    try:
        layers, notes = restore(work, folder, viewer)
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"The widget's settings in {folder} are damaged ({error!r}); use an earlier copy.") from error
    if viewer is None:
        for note in notes:
            warnings.warn(note, stacklevel=2)
    else:  # the widget shows the notes as plain text, which napari's pop-ups do not
        from napari_l1plus._viewer.view.widget import open_soon

        open_soon(viewer)
    return layers or [(None,)]  # napari's sign for nothing to add
