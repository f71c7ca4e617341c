"""Work stays with the image that it was drawn on, whatever happens to their names."""

import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile

from napari_l1plus._batch.pairing import images_to_annotate
from napari_l1plus._io.annotation import read_annotations
from napari_l1plus._io.fingerprints import Fingerprint, file_digest, pixels_digest, stored_pixels_digest
from napari_l1plus._io.image_references import ImageReference
from napari_l1plus._io.saved_work import SavedWork, load_work, save_work
from napari_l1plus._io.work_folder import pair_work


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def image(name, number):
    Path(name).parent.mkdir(exist_ok=True)
    pixels = np.random.default_rng(number).integers(0, 255, (8, 9), np.uint8)
    (tifffile.imwrite if name.endswith(".tif") else iio.imwrite)(name, pixels)
    return Path(name)


def work_on(file, folder=None, marked=True):
    fingerprint = Fingerprint(file_digest(file), stored_pixels_digest(file, None)) if marked else Fingerprint()
    reference = ImageReference(file.stem, file, (8, 9), fingerprint=fingerprint)
    work = SavedWork(np.zeros((8, 9), "u1"), "YX", np.ones((8, 9), "u1"), images=(reference,))
    return save_work(work, folder or file.with_suffix(""))


def paired(images, work_folder=None):
    works = pair_work(images_to_annotate(Path(images)), Path(work_folder or images))
    return {name: work.folder.stem + "?" * work.is_doubtful + "!" * work.is_done for name, work in works.items()}


def rename(*names):
    for old, new in zip(names[::2], names[1::2], strict=True):
        Path("in", old).rename(Path("in", new))


def test_images_are_renumbered_with_their_work_or_without_it():
    image("in/1.tif", 1), work_on(image("in/2.tif", 2))
    rename("2.tif", "3.tif", "1.tif", "2.tif")
    assert paired("in") == {"2": "2 (2)", "3": "2!"}
    rename("2.l1plus", "3.l1plus")
    assert paired("in") == {"2": "2", "3": "3!"}
    (found,) = load_work("in/3.l1plus").images
    assert (found.name, found.path.name, found.differs) == ("3", "3.tif", False)


def test_two_images_trade_names():
    work_on(image("in/a.tif", 1)), work_on(image("in/b.tif", 2))
    rename("a.tif", "c.tif", "b.tif", "a.tif", "c.tif", "b.tif")
    assert paired("in") == {"a": "b!", "b": "a!"} and load_work("in/a.l1plus").images[0].path.name == "b.tif"


def test_a_replaced_image_is_named_everywhere(refused):
    work_on(image("in/a.tif", 1)), image("in/a.tif", 2)
    assert paired("in") == {"a": "a?"}
    with pytest.raises(ValueError, match=r"drawn on another image than a\.tif"):
        read_annotations("a", Path("in/a.l1plus"))
    assert "not the image that the work was drawn on" in refused("segment in/a.l1plus -o out.tif")
    tifffile.imwrite("in/a.tif", np.eye(20, dtype="u1"))
    assert paired("in") == {"a": "a (2)"}


def test_the_same_pixels_in_a_new_file_are_the_same_image():
    work_on(image("in/a.tif", 1))
    tifffile.imwrite("in/a.tif", tifffile.imread("in/a.tif"), compression="zlib", resolution=(4, 4))
    assert paired("in") == {"a": "a!"}
    Path("in/a.tif").unlink(), image("in/a.png", 1)
    assert paired("in") == {"a": "a!"} and load_work("in/a.l1plus").images[0].path.name == "a.png"


@pytest.mark.parametrize("marked", [True, False])
def test_one_work_folder_serves_two_days(marked):
    work_on(image("monday/a.tif", 1), "work/a", marked), image("tuesday/a.tif", 2)
    assert paired("tuesday", "work") == {"a": "a (2)"}
    work_on(Path("tuesday/a.tif"), "work/a (2)")
    shutil.move("tuesday", "moved")
    assert (paired("monday", "work"), paired("moved", "work")) == ({"a": "a!"}, {"a": "a (2)!"})


@pytest.mark.parametrize("marked", [True, False])
def test_a_second_suffix_comes_and_goes(marked):
    work_on(image("in/a.tif", 1), marked=marked), image("in/a.png", 1)
    assert paired("in") == {"a.png": "a.png", "a.tif": "a!"}
    work_on(Path("in/a.png"), "in/a.png", marked), Path("in/a.tif").unlink()
    assert paired("in") == {"a": "a.png!"}


def test_renumbered_work_of_an_earlier_release_is_in_doubt():
    image("in/1.tif", 1), work_on(image("in/2.tif", 2), marked=False)
    rename("2.tif", "3.tif", "2.l1plus", "3.l1plus", "1.tif", "2.tif")
    assert paired("in") == {"2": "2", "3": "3?"}


def test_a_large_image_is_told_by_a_little_of_it():
    read = []

    class Slide:
        shape, dtype = (3, 10**5, 10**5), np.dtype("u1")

        def __getitem__(self, box):
            read.append(np.random.default_rng(box[1].start).random([side.stop - side.start for side in box]))
            return read[-1]

    assert pixels_digest(Slide()) and sum(part.size for part in read) < 10**6
