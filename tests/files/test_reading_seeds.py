"""Seeds as people save them all give the same values."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw

from napari_l1plus._batch.job import Job
from napari_l1plus._batch.job_inputs import open_inputs

RED, GREEN, BLUE, YELLOW = (237, 28, 36), (34, 177, 76), (63, 72, 204), (255, 242, 0)  # Microsoft Paint's


def read(name, image="image.tif", **settings):
    return open_inputs(Job(Path(image), Path(name), Path("unused.tif"), **settings))


def paint(seeds, *colours):
    Image.fromarray(np.array(colours, np.uint8)[seeds]).save("s.png")


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2", "i2", "u4", "i8", "f4", "f8"])
def test_any_type_of_whole_numbers(cell, dtype):
    tifffile.imwrite("s.tif", cell.seeds.astype(dtype))
    np.testing.assert_array_equal(read("s.tif").seeds, cell.seeds)


def test_palette_png_goes_by_index(cell):
    picture = Image.fromarray(cell.seeds)
    picture.putpalette([*GREEN, *RED, *BLUE])
    picture.save("s.png", transparency=0)
    np.testing.assert_array_equal(read("s.png").seeds, cell.seeds)
    assert "by index (0 is green, 1 is red, 2 is blue)" in read("s.png").notes[0]


def test_likely_mistakes_are_pointed_out(cell):
    assert read("seeds.tif").notes == []
    assert "the image comes first" in read("image.tif", image="seeds.tif").notes[0]
    tifffile.imwrite("stack.tif", np.stack([cell.image] * 9), imagej=True)  # ImageJ takes these for channels
    np.save("s.npy", np.stack([cell.seeds] * 9))
    assert "merged over the image's channels" in read("s.npy", image="stack.tif").notes[0]


@pytest.mark.parametrize(
    "colours",
    [
        ((255, 255, 255), BLUE, RED),
        ((0, 0, 0), BLUE, YELLOW),
        ((0, 0, 0), RED, GREEN),
        ((255, 255, 255), (0, 0, 0), RED),
        ((0, 0, 0, 0), (0, 0, 0, 255), (255, 255, 255, 255)),
        ((*RED, 0), (*BLUE, 255), (*RED, 200)),
        (255, 0, 128),
        ((0, 0, 0), (1, 1, 1), (2, 2, 2)),
    ],
)
def test_canvas_background_and_object_colours(cell, colours):
    paint(cell.seeds, *colours)
    np.testing.assert_array_equal(read("s.png").seeds, cell.seeds)


def test_the_reading_is_printed_and_can_be_changed(cell, succeeds):
    paint(cell.seeds, (255, 255, 255), RED, BLUE)
    assert "red #ed1c24 is object 2, blue #3f48cc is background" in succeeds("segment image.tif s.png -o out.tif")
    for name in ("red", "#ED1C24", "ed1c24"):
        np.testing.assert_array_equal(read("s.png", background_colour=name).seeds, cell.seeds)
    np.testing.assert_array_equal(read("s.png", options={"background": None}).seeds, cell.seeds)


def test_colours_that_look_swapped_are_pointed_out(cell):
    cell.seeds[40:44, 4:60] = 1
    paint(cell.seeds, (255, 255, 255), RED, BLUE)
    assert "--background-colour red" in read("s.png").notes[-1]


def test_no_usual_background_colour(cell, refused):
    paint(cell.seeds, (0, 0, 0), YELLOW, GREEN)
    assert "yellow #fff200, green #22b14c; say which" in refused("segment image.tif s.png -o out.tif")


def test_strokes_painted_over_the_grey_image(cell):
    picture = np.random.default_rng(0).integers(0, 255, (48, 64, 1), np.uint8).repeat(3, axis=-1)
    picture[cell.seeds == 1], picture[cell.seeds == 2] = BLUE, RED
    Image.fromarray(picture).save("s.png")
    np.testing.assert_array_equal(read("s.png").seeds, cell.seeds)


def test_soft_edges_are_no_objects_but_a_pencil_line_is(cell):
    large = Image.new("RGB", (512, 384), "white")
    ImageDraw.Draw(large).line((30, 30, 480, 70), BLUE, 48)
    ImageDraw.Draw(large).ellipse((200, 140, 280, 220), RED)
    picture = large.reduce(8)
    ImageDraw.Draw(picture).line((5, 40, 30, 44), GREEN)
    picture.save("s.png")
    expected = sum(n * (np.array(picture) == colour).all(-1) for n, colour in ((1, BLUE), (2, RED), (3, GREEN)))
    np.testing.assert_array_equal(read("s.png").seeds, expected)


def test_photographs_and_jpegs_are_no_seeds(cell, refused):
    picture = Image.fromarray(np.random.default_rng(0).integers(0, 255, (48, 64, 3), np.uint8))
    picture.save("s.png")
    picture.save("s.jpg")
    assert "few flat colours" in refused("segment image.tif s.png -o out.tif")
    assert "JPEG" in refused("segment image.tif s.jpg -o out.tif")


def test_strokes_on_any_channel_count(cell, refused):
    tifffile.imwrite("c.tif", np.stack([cell.image] * 3), imagej=True, metadata={"axes": "CYX"})
    layers = np.stack([cell.seeds * (cell.seeds == value) for value in (2, 0, 1)]).astype(np.uint32)
    tifffile.imwrite("s.tif", layers, photometric="rgb", planarconfig="separate")  # as napari saves three planes
    np.testing.assert_array_equal(read("s.tif", "c.tif").seeds, cell.seeds)
    layers[1, 21, 30] = 5
    np.save("s.npy", layers)
    assert "two channels" in refused("segment c.tif s.npy -o out.tif")


def test_seeds_with_their_axes_in_another_order(cell):
    seeds = np.zeros((2, 2, 48, 64), np.uint8)
    seeds[0, 1] = cell.seeds
    tifffile.imwrite("a.ome.tif", seeds, metadata={"axes": "TZYX"})
    tifffile.imwrite("s.ome.tif", seeds.swapaxes(0, 1), metadata={"axes": "ZTYX"})
    np.testing.assert_array_equal(read("s.ome.tif", "a.ome.tif").seeds, seeds)


POINTS = "index,axis-0,axis-1,label\n0.0,3.25,10.5,1\n1.0,21.875,30.0,7\n2.0,40.0,5.4,background\n3.0,9.0,60.0,Kern ä\n"
SPREADSHEET = POINTS.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        POINTS.encode(),
        POINTS.replace("\n", "\r\n").encode("utf-8-sig"),
        POINTS.replace(",", "\t").encode("utf-16"),
        POINTS.encode("utf-16-le"),
        POINTS.replace("\n", "\r").encode("mac-roman"),
        SPREADSHEET.encode("cp1252"),
        f"sep=;\nMy points;;;\n\n{SPREADSHEET};;;\n".encode(),
        POINTS.upper().replace(",", " , ").replace("\n", ",\n").encode(),
    ],
)
def test_points_however_they_were_saved(cell, content):
    Path("p.csv").write_bytes(content)
    seeds = read("p.csv").seeds
    assert {(*at, seeds[*at]) for at in np.argwhere(seeds)} == {(3, 11, 1), (22, 30, 7), (40, 5, 1), (9, 60, 2)}


def test_each_unlabelled_point_is_an_object(cell):
    Path("p.csv").write_text("index,axis-0,axis-1\n0,3,4\n1,3.2,4\n2,20,30\n")
    seeds = read("p.csv").seeds
    assert (seeds[3, 4], seeds[20, 30], np.count_nonzero(seeds)) == (2, 3, 2)


@pytest.mark.parametrize("row", ["2,20,30", "2,1,20,30", "0,2,1,20,30"])
def test_points_may_give_a_channel_and_axes_of_length_one(cell, row):
    tifffile.imwrite("a.tif", np.zeros((1, 5, 2, 48, 64), np.uint8), metadata={"axes": "TZCYX"})
    Path("p.csv").write_text(",".join(f"axis-{n}" for n in range(row.count(",") + 1)) + f"\n{row}\n")
    assert np.argwhere(read("p.csv", "a.tif").seeds).tolist() == [[2, 20, 30]]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "no points"),
        ("0,3,400,1", "line 2: the point (3, 400) lies outside"),
        ("0,-1,4,1", "outside"),
        ("0,3,n/a,1", "line 2: 'n/a' is no number"),
        ("0,3,nan,1", "not finite"),
        ('0,3,"1,200",1', "thousands"),
        ("0,3,4,0", "no seed value"),
        ("0,3,4,1.5", "no whole number"),
        ("0,3,4,", "label is missing"),
        ("0,3,4,1\n1,3,4,2", "line 3: another label"),
        ("0,3,4,1\nTotal,6,8,2", "'Total' is no number"),
        ("0,3,5,4,5,1", "more cells"),
    ],
)
def test_bad_points(cell, refused, rows, cause):
    Path("p.csv").write_text(f"index,axis-0,axis-1,label\n{rows}\n")
    assert cause in refused("segment image.tif p.csv -o out.tif")
