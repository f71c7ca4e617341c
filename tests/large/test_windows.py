from itertools import combinations

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from napari_l1plus import Segmenter, segment
from napari_l1plus._arrays import boxes
from napari_l1plus._arrays.sparse import empty_labels, filled_blocks
from napari_l1plus._data import checks
from napari_l1plus._ops import routes
from napari_l1plus._ops.image_source import ImageSource
from napari_l1plus._ops.windows import layout
from napari_l1plus._progress import Cancelled, watching

SLIDE = (50_000, 50_000)


class Counting(zarr.storage.WrapperStore):
    """Notes each chunk that is asked for."""

    def __init__(self):
        super().__init__(zarr.storage.MemoryStore())
        self.reads = []

    async def get(self, key, prototype, byte_range=None):
        if key.startswith("c/"):
            self.reads.append(key)
        return await super().get(key, prototype, byte_range)


def counted(shape, chunks, fill):
    return zarr.create_array(Counting(), shape=shape, chunks=chunks, dtype=np.uint8, fill_value=fill)


def noisy(bright):
    return np.random.default_rng(0).normal(60 + 120 * bright, 4).astype(np.uint8)


def add_ball(image, centre, radii, room=200):
    """Draw a bright ellipsoid with noise around it. Returns the box drawn in, and the truth there."""
    reach = np.broadcast_to(radii, len(centre))
    box = tuple(slice(max(c - r - room, 0), c + r + room) for c, r in zip(centre, reach, strict=True))
    truth = sum(((at - c) / r) ** 2 for at, c, r in zip(np.ogrid[box], centre, reach, strict=True)) < 1
    image[box] = noisy(truth)
    return box, truth


def dab(seeds, centre, value, half=3):
    seeds[tuple(slice(at - half, at + half + 1) for at in centre)] = value


def overlap(found, truth):
    found = np.asarray(found)
    return (found & truth).sum() / (found | truth).sum()


def count(labels):
    return sum(np.count_nonzero(block) for _, block in filled_blocks(labels))


@pytest.fixture(autouse=True)
def modest_growth(monkeypatch):
    """So that a leak fails a test quickly."""
    monkeypatch.setattr(layout, "GROWTH_PIXELS", 2**22)


@pytest.fixture
def slide():
    """One cell on a slide, with a stroke in it and one beside it."""
    image, seeds = counted(SLIDE, (512, 512), 60), counted(SLIDE, (512, 512), 0)
    box, truth = add_ball(image, (30_000, 20_000), 40)
    dab(seeds, (30_000, 20_000), 7)
    seeds[30_070:30_075, 19_950:20_050] = 1
    return image, seeds, box, truth


@pytest.mark.parametrize("wrap", [lambda array: array, da.from_zarr], ids=["zarr", "dask"])
@pytest.mark.parametrize(("shape", "chunk", "most"), [(SLIDE, 512, 4), ((2000, 2000, 2000), 64, 27)], ids=["2D", "3D"])
def test_one_cell_reads_only_the_chunks_near_it(shape, chunk, most, wrap):
    image, seeds = counted(shape, (chunk,) * len(shape), 60), counted(shape, (chunk,) * len(shape), 0)
    centre = tuple(length // 2 + 21 for length in shape)
    box, truth = add_ball(image, centre, 16, room=50 if len(shape) == 3 else 200)
    dab(seeds, centre, 2)
    dab(seeds, (centre[0] + 26, *centre[1:]), 1)
    image.store.reads.clear()
    seeds.store.reads.clear()

    result = segment(wrap(image), wrap(seeds))

    assert 0 < len(image.store.reads) <= most
    assert 0 < len(set(seeds.store.reads)) <= most
    assert overlap(result.labels[box] == 2, truth) > 0.9
    assert count(result.labels) == np.count_nonzero(np.asarray(result.labels[box]))
    assert result.labels.shape == result.continuous.shape == shape
    assert result.continuous.dtype == np.float32
    assert result.labels.npartitions < 1000
    assert result.report.warnings == ()


def test_threshold_and_least_sure_spot_are_in_the_image_s_frame(slide):
    image, seeds, box, _ = slide
    result = segment(image, seeds)
    np.testing.assert_array_equal(result.labels_at(0.5)[box], result.labels[box])
    for threshold in (0.01, 0.99):
        found = np.asarray(result.labels_at(threshold)[box]) == 7
        np.testing.assert_array_equal(found, np.asarray(result.continuous[box]) > threshold)
    assert np.hypot(*np.subtract(result.least_sure(), (30_000, 20_000))) < 250


def test_the_window_grows_along_a_long_object():
    image, seeds = counted(SLIDE, (512, 512), 60), empty_labels(SLIDE, np.uint8)
    box, truth = add_ball(image, (9000, 9000), (30, 500), room=700)
    seeds[8997:9003, 8950:9050] = 2
    seeds[8940:8944, 8950:9050] = seeds[9056:9060, 8950:9050] = 1
    result = segment(image, seeds)
    assert overlap(result.labels[box] == 2, truth) > 0.9
    assert result.report.warnings == ()


def test_an_object_that_outgrows_the_limit_is_reported(monkeypatch):
    monkeypatch.setattr(layout, "GROWTH_PIXELS", 300_000)
    image, seeds = counted(SLIDE, (512, 512), 60), empty_labels(SLIDE, np.uint8)
    add_ball(image, (9000, 9000), (30, 2000))
    seeds[8997:9003, 8950:9050] = 5
    seeds[8940:8944, 8950:9050] = seeds[9056:9060, 8950:9050] = 1
    (warning,) = segment(image, seeds).report.warnings
    assert "Label 5 is cut" in warning
    assert "may grow no further" in warning


def test_the_image_s_own_edge_cuts_nothing():
    image, seeds = counted(SLIDE, (512, 512), 60), empty_labels(SLIDE, np.uint8)
    box, truth = add_ball(image, (10, 10), 50)
    dab(seeds, (10, 10), 2)
    seeds[80:84, :80] = 1
    result = segment(image, seeds)
    assert overlap(result.labels[box] == 2, truth) > 0.9
    assert result.report.warnings == ()


def test_far_apart_cells_get_their_own_windows_and_borrow_a_far_background_stroke(slide):
    image, seeds, box, truth = slide
    far_box, far_truth = add_ball(image, (3000, 45_000), (40, 260), room=500)
    seeds[2997:3003, 44_970:45_030] = 9
    image.store.reads.clear()
    result = segment(image, seeds)
    assert len(set(image.store.reads)) < 20
    assert overlap(result.labels[box] == 7, truth) > 0.9
    assert overlap(result.labels[far_box] == 9, far_truth) > 0.9
    assert result.report.objects == 2
    (warning,) = result.report.warnings
    assert "No background is painted in the window" in warning


def test_a_background_stroke_within_reach_is_taken_in(slide):
    image, seeds, box, truth = slide
    add_ball(image, (30_000, 20_000), 40, room=1000)
    seeds[30_070:30_075, 19_950:20_050] = 0
    seeds[30_800:30_805, 19_950:20_050] = 1
    result = segment(image, seeds)
    assert overlap(result.labels[box] == 7, truth) > 0.9
    assert result.report.warnings == ()


def test_far_background_that_looks_like_the_object_is_an_error(monkeypatch):
    monkeypatch.setattr(layout, "GROWTH_PIXELS", 300_000)
    seeds = empty_labels(SLIDE, np.uint8)
    dab(seeds, (100, 100), 1)
    dab(seeds, (40_000, 40_000), 2)
    with pytest.raises(ValueError, match="No background is painted near"):
        segment(counted(SLIDE, (512, 512), 60), seeds)


def test_objects_with_no_background_share_one_window_and_say_so(slide):
    image, seeds, box, truth = slide
    result = segment(image, seeds, background=None)
    assert overlap(result.labels[box] == 7, truth) > 0.9
    assert any("Label 1 is cut" in warning for warning in result.report.warnings)
    dab(seeds, (100, 100), 3)
    with pytest.raises(ValueError, match=r"over the limit.*paint background"):
        segment(image, seeds, background=None)


def test_the_border_of_a_window_can_be_the_background(slide):
    image, seeds, box, truth = slide
    seeds[30_070:30_075, 19_950:20_050] = 0
    result = segment(image, seeds, border_background=True)
    assert overlap(result.labels[box] == 7, truth) > 0.9
    assert "taken as the image's border" in result.report.warnings[0]


def test_with_the_border_as_background_far_cells_get_their_own_windows(slide):
    image, seeds, box, truth = slide
    seeds[30_070:30_075, 19_950:20_050] = 0
    far_box, far_truth = add_ball(image, (3000, 45_000), 40)
    dab(seeds, (3000, 45_000), 9)
    result = segment(image, seeds, border_background=True)
    assert min(overlap(result.labels[box] == 7, truth), overlap(result.labels[far_box] == 9, far_truth)) > 0.9


def test_with_a_background_stroke_only_the_image_s_own_border_counts():
    image, seeds = counted(SLIDE, (512, 512), 60), empty_labels(SLIDE, np.uint8)
    box, truth = add_ball(image, (50, 9000), (40, 300), room=400)
    image[:20, 8995:9005] = 180  # a spur that reaches the border
    seeds[47:53, 8950:9050], seeds[120:124, 8950:9050] = 2, 1
    assert segment(image, seeds).labels[0, 9000] == 2
    result = segment(image, seeds, border_background=True)
    assert overlap(result.labels[box] == 2, truth) > 0.9
    assert result.labels[0, 9000] == 0
    assert result.report.warnings == ()


def test_all_windows_together_have_a_limit(slide, monkeypatch):
    image, seeds, *_ = slide
    monkeypatch.setattr(checks, "MAX_PIXELS", 500_000)
    seeds[1000, 1000:9000:1000] = 3
    image.store.reads.clear()
    with pytest.raises(ValueError, match="over the limit of 500,000 pixels for one call; segment fewer objects"):
        segment(image, seeds)
    assert image.store.reads == []


@given(st.lists(st.tuples(*[st.integers(0, 40)] * 2, *[st.integers(1, 9)] * 2), min_size=1, max_size=25))
def test_merged_windows_lie_apart_and_cover_their_parts(sizes):
    given_boxes = [np.s_[y : y + height, x : x + width] for y, x, height, width in sizes]
    windows = layout.merged(given_boxes)
    assert not any(boxes.overlap(*pair) for pair in combinations(windows, 2))
    groups = [[box for box in given_boxes if boxes.overlap(box, window)] for window in windows]
    assert list(map(boxes.hull, groups)) == windows
    assert sum(map(len, groups)) == len(given_boxes)


def test_a_fault_of_one_window_names_it(slide):
    image, seeds, *_ = slide
    with pytest.raises(ValueError, match=r"In the window at \(29\d+, 19\d+\).*mask leaves out every pixel"):
        segment(image, seeds, mask=empty_labels(SLIDE, np.uint8))


def test_an_unusable_device_is_named_before_the_image_is_read():
    for shape in (SLIDE, (64, 64)):
        image = counted(shape, (512, 512), 60)
        with pytest.raises(RuntimeError, match="cuda:99"):
            Segmenter(image, device="cuda:99")
        assert image.store.reads == []


def test_a_segmenter_reuses_its_window_and_forgets_earlier_strokes(slide, monkeypatch):
    image, seeds, box, _ = slide
    prepared, engine = [], ImageSource.engine
    monkeypatch.setattr(ImageSource, "engine", lambda self, box: prepared.append(box) or engine(self, box))
    image.store.reads.clear()
    segmenter = Segmenter(image)
    assert image.store.reads == []
    first = segmenter.segment(seeds)
    reads = len(image.store.reads)
    dab(seeds, (29_930, 20_000), 1)
    assert np.asarray(segmenter.segment(seeds).labels[box]).any()
    assert (len(prepared), len(image.store.reads)) == (1, reads)

    dab(seeds, (30_300, 20_000), 8)
    segmenter.segment(seeds)
    assert len(prepared) > 1
    dab(seeds, (30_300, 20_000), 0)
    dab(seeds, (29_930, 20_000), 0)
    np.testing.assert_allclose(segmenter.segment(seeds).continuous[box], first.continuous[box], atol=1e-3)


def test_a_cancelled_call_leaves_the_segmenter_usable(slide):
    image, seeds, box, truth = slide
    segmenter = Segmenter(image)

    def cancel(stage, fraction):
        if not stage.startswith("reading"):
            raise Cancelled

    with pytest.raises(Cancelled), watching(cancel):
        segmenter.segment(seeds)
    assert overlap(segmenter.segment(seeds).labels[box] == 7, truth) > 0.9


def test_mask_and_finished_objects_may_be_chunked(slide):
    image, seeds, box, truth = slide
    mask, occupied = counted(SLIDE, (512, 512), 1), empty_labels(SLIDE, np.uint16)
    mask[29_900:29_980, 19_900:20_100] = 0
    occupied[29_900:30_060, 20_020:20_100] = 300
    result = segment(image, seeds, mask=da.from_zarr(mask).astype(bool), occupied=occupied)
    assert overlap(result.labels[box] == 7, truth & (mask[box] == 1) & (occupied[box] == 0)) > 0.9


@pytest.mark.parametrize("channel_axis", [0, -1])
def test_channels_and_a_boundary_map_are_read_by_window(slide, channel_axis):
    image, seeds, box, truth = slide
    plane = da.from_zarr(image)
    walls = counted(SLIDE, (512, 512), 0)
    walls[box] = 255 * (truth != np.roll(truth, 1, 0)) | 255 * (truth != np.roll(truth, 1, 1))
    result = segment(da.stack([plane, 255 - plane], channel_axis), seeds, channel_axis, boundary_map=walls)
    assert overlap(result.labels[box] == 7, truth) > 0.9


def test_the_chunks_of_the_seeds_change_nothing(slide):
    image, seeds, box, _ = slide
    other = zarr.create_array({}, shape=SLIDE, chunks=(77, 3001), dtype=np.float32)
    other[box] = seeds[box]
    np.testing.assert_array_equal(segment(image, other).labels[box], segment(image, seeds).labels[box])


@pytest.mark.parametrize(
    ("value", "message"), [(0, "no seeds"), (1, "Only background"), (2, "Only one"), (-3, "negative"), (2.5, "whole")]
)
def test_bad_seeds_are_named_before_the_image_is_read(value, message):
    image, seeds = counted(SLIDE, (512, 512), 60), empty_labels(SLIDE, np.float32)
    dab(seeds, (900, 900), value)
    with pytest.raises(ValueError, match=message):
        segment(image, seeds, infer_background=False)
    assert image.store.reads == []


def test_wrong_shapes_are_refused_unread():
    huge, small = counted(SLIDE, (512, 512), 60), np.zeros((8, 8), np.uint8)
    for call in (
        lambda: segment(huge, small),
        lambda: segment(small, huge),
        lambda: segment(small, small, occupied=huge),
        lambda: Segmenter(small, mask=huge),
        lambda: Segmenter(huge, boundary_map=small),
    ):
        with pytest.raises(ValueError, match=r"\(8, 8\).*\(50000, 50000\)|\(50000, 50000\).*\(8, 8\)"):
            call()
    assert huge.store.reads == []
    unknown = da.from_array(small)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        Segmenter(unknown[unknown[0] == 0])


def small_scene(shape=(90, 120)):
    image, seeds = np.zeros(shape, np.uint8), np.zeros(shape, np.uint8)
    centre = tuple(length // 2 for length in shape)
    truth = sum((at - c) ** 2 for at, c in zip(np.indices(shape), centre, strict=True)) < 20**2
    image[...] = noisy(truth)
    dab(seeds, centre, 2, half=2)
    seeds[..., 2:5, :] = 1
    return image, seeds, truth


@pytest.mark.parametrize("wrap", [lambda a: da.from_array(a, 32), lambda a: zarr.create_array({}, data=a), list])
def test_a_small_image_gives_the_same_in_any_container(wrap):
    image, seeds, _ = small_scene()
    result, expected = segment(wrap(image), wrap(seeds)), segment(image, seeds)
    np.testing.assert_array_equal(result.labels, expected.labels, strict=True)
    np.testing.assert_array_equal(result.continuous, expected.continuous, strict=True)


@pytest.mark.parametrize("limit", [checks.MAX_PIXELS, 150_000], ids=["whole", "windows"])
def test_masked_arrays_keep_their_masks(limit, monkeypatch):
    monkeypatch.setattr(checks, "MAX_PIXELS", limit)
    image, seeds, truth = (np.pad(array, (0, 400), "edge") for array in small_scene())
    seeds[:, 120:], seeds[60, 100], hidden = 0, 9, np.zeros(image.shape, bool)
    hidden[52:] = True
    labels = np.asarray(segment(np.ma.array(image, mask=hidden), np.ma.masked_equal(seeds, 9)).labels)
    assert overlap(labels == 2, truth & ~hidden) > 0.95
    assert not labels[hidden].any()


def test_a_memory_map_over_the_limit_goes_by_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "MAX_PIXELS", 500_000)
    image, seeds = (np.memmap(tmp_path / name, np.uint8, "w+", shape=(1500, 1500)) for name in "ab")
    box, truth = add_ball(image, (700, 700), 40, room=300)
    dab(seeds, (700, 700), 2)
    dab(seeds, (770, 700), 1)
    result = segment(image, seeds)
    assert isinstance(result.labels, da.Array)
    assert overlap(result.labels[box] == 2, truth) > 0.9


def test_the_level_with_the_shape_of_the_seeds_is_used():
    image, seeds, _ = small_scene((13, 101, 101))
    levels = [counted((13, 401, 401), (13, 64, 64), 0), image, image[:, ::2, ::2]]
    masks = [np.ones(level.shape, bool) for level in levels]
    result = segment(levels, seeds, spacing=(8, 1, 1), mask=masks)
    np.testing.assert_array_equal(result.continuous, segment(image, seeds, spacing=(2, 1, 1), mask=masks[1]).continuous)
    assert levels[0].store.reads == []
    with pytest.raises(ValueError, match=r"\(13, 100, 101\).*\(13, 401, 401\), \(13, 101, 101\), \(13, 51, 51\)"):
        segment(levels, seeds[:, 1:])


def test_a_list_of_equal_planes_is_a_stack():
    image, seeds, _ = small_scene((6, 60, 60))
    assert isinstance(routes.route_for(list(image), None, None, None, None), routes.Whole)
    np.testing.assert_array_equal(segment(list(image), seeds).labels, segment(image, seeds).labels)
