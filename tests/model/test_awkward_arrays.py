import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from model_scenes import disc, overlap

from napari_l1plus import segment
from napari_l1plus._data.checks import painted_pixels

IMAGE, SEEDS, TRUTH = disc()
MODELS = pytest.mark.parametrize("model", ["auto", "paper"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seeds": 0 * SEEDS}, "no seeds"),
        ({"seeds": SEEDS * (SEEDS == 1)}, "Only background"),
        ({"seeds": SEEDS * (SEEDS == 2), "infer_background": False}, r"Only one object \(label 2\)"),
        ({"seeds": SEEDS * (SEEDS == 2), "model": "paper"}, r"Only one object \(label 2\)"),
        ({"examples": TRUTH[1:]}, "examples"),
        ({"examples": TRUTH / 2}, "examples hold 0.5"),
        ({"bounds": {2: ((slice(0, 5), slice(0, 5)), TRUTH)}}, "bound of label 2"),
        ({"seeds": SEEDS[1:]}, r"\(95, 112\).*\(96, 112\)"),
        ({"seeds": SEEDS.astype(int) - 1}, "negative"),
        ({"seeds": SEEDS / 2}, "0.5, which is no whole number"),
        ({"seeds": np.where(SEEDS, SEEDS, np.nan)}, "nan"),
        ({"seeds": SEEDS * 1e30}, "too large"),
        ({"seeds": None}, "real numbers"),
        ({"image": np.dstack([IMAGE] * 3)}, "set channel_axis"),
        ({"image": IMAGE * 1j}, "complex"),
        ({"image": IMAGE[0]}, "2 or 3 axes"),
        ({"image": IMAGE[:0]}, "empty"),
        ({"image": IMAGE * np.nan}, "Every pixel"),
        ({"channel_axis": 5}, "channel_axis is 5"),
        ({"spacing": (1,)}, "2 positive numbers"),
        ({"spacing": (1, 0)}, "2 positive numbers"),
        ({"spacing": "wide"}, "2 positive numbers"),
        ({"mask": TRUTH[1:]}, "mask"),
        ({"mask": ~TRUTH}, "where the mask is true"),
        ({"mask": 0 * TRUTH}, "leaves out every pixel"),
        ({"boundary_map": IMAGE.T}, "boundary map"),
        ({"method": "magic"}, "one of 'compact'"),
        ({"treshold": 0.3}, "did you mean 'threshold'"),
        ({"threshold": np.nan}, "from 0 to 1"),
        ({"smoothness": -1}, "smoothness is -1"),
        ({"device": "gpu"}, "'cuda:N'"),
    ],
)
def test_bad_input_gets_one_line(change, message):
    with pytest.raises(ValueError, match=message) as caught:
        segment(**{"image": IMAGE, "seeds": SEEDS, **change})
    assert "\n" not in str(caught.value)


@MODELS
def test_flat_image(model):
    one, other = (segment(np.full(SEEDS.shape, 7), SEEDS, model=model) for _ in range(2))
    assert np.isfinite(one.continuous).all() and np.array_equal(one.labels, other.labels)
    assert (one.labels[SEEDS == 2] == 2).all() and not one.labels[SEEDS == 1].any()


@MODELS
def test_every_pixel_seeded(model):
    seeds = np.random.default_rng(0).integers(1, 5, IMAGE.shape)
    assert np.array_equal(segment(IMAGE, seeds, model=model).labels, np.where(seeds == 1, 0, seeds))


@MODELS
@pytest.mark.parametrize("background", [1, None])
def test_walled_in_seed_and_unseeded_region(model, background):
    mask, seeds = np.ones(IMAGE.shape, bool), SEEDS.copy()
    mask[:, 95], mask[79:82, 9:12] = False, False
    mask[80, 10], seeds[80, 10] = True, 9
    labels = segment(IMAGE, seeds, mask=mask, model=model, background=background).labels
    assert np.argwhere(labels == 9).tolist() == [[80, 10]]
    assert not labels[:, 95:].any()
    assert overlap(labels == 2, TRUTH) > 0.9


@MODELS
def test_non_finite_pixels_are_counted_and_left_out(model):
    image = IMAGE.astype(np.float32)
    image[40, 50:53], image[90, 90] = np.nan, -np.inf
    result = segment(image, SEEDS, model=model)
    assert "Left out 4 " in result.report.warnings[0]
    assert not result.labels[40, 50:53].any()
    assert overlap(result.labels == 2, TRUTH) > 0.95


@MODELS
@pytest.mark.parametrize("edges", ["step", "dark"])
@pytest.mark.parametrize("method", ["compact", "qp"])
@pytest.mark.parametrize("option", ["contrast", "smoothness"])
@pytest.mark.parametrize("value", [1e-6, 1e6])
def test_extreme_settings_stay_in_range(model, edges, method, option, value):
    result = segment(IMAGE[::2, ::2], SEEDS[::2, ::2], model=model, edges=edges, method=method, **{option: value})
    assert result.continuous.min() == 0 and result.continuous.max() == 1


def test_stopping_early_is_reported():
    report = segment(IMAGE, SEEDS, model="paper", solver="pdhg", max_iterations=2).report
    assert not report.converged and "stopped early" in report.warnings[0]


@pytest.mark.parametrize("dtype", [np.int32, np.uint64, np.float32])
def test_seed_values_are_kept(dtype):
    seeds = np.array([0, 3, 70000], dtype)[SEEDS]
    seeds[90, 100] = 7
    labels = segment(IMAGE, seeds, background=3).labels
    assert labels.dtype.kind in "iu" and np.unique(labels).tolist() == [0, 7, 70000]


@st.composite
def calls(draw):
    shape = draw(arrays.array_shapes(min_dims=2, max_dims=3, max_side=7))
    channels = draw(st.sampled_from([(), (1,), (3,), (8,)]))
    image = draw(arrays.arrays(st.sampled_from(["?", "u1", "i8", ">i2", "f2", "f4", "f8"]), shape + channels))
    seeds = draw(arrays.arrays(st.sampled_from(["u1", ">i4", "f4"]), shape, elements=st.integers(0, 4)))
    layout = draw(st.sampled_from([np.asarray, np.asfortranarray, np.flip]))
    return {
        "image": layout(image),
        "seeds": layout(seeds),
        "channel_axis": -1 if channels else None,
        "spacing": draw(st.none() | st.tuples(*[st.floats(1e-3, 1e3)] * len(shape))),
        "mask": draw(st.none() | arrays.arrays(bool, shape, fill=st.just(True))),
        "occupied": draw(st.none() | arrays.arrays(bool, shape, fill=st.just(False))),
        "model": draw(st.sampled_from(["auto", "paper"])),
        "method": draw(st.sampled_from(["compact", "lp", "qp", "graphcut"])),
        "edges": draw(st.sampled_from(["auto", "step", "bright"])),
        "superpixel_size": draw(st.sampled_from([None, 2, 50])),
        "border_background": draw(st.booleans()),
    }


@settings(max_examples=80)
@given(calls())
def test_any_call_gives_valid_labels_or_a_clear_error(call):
    given_arrays = {name: value.copy() for name, value in call.items() if isinstance(value, np.ndarray)}
    seeds = call["seeds"]
    try:
        result = segment(**call)
    except ValueError as error:
        assert str(error).startswith(("There are no seeds", "Only ", "Every ", "The mask leaves"))
    else:
        assert result.labels.shape == result.continuous.shape == seeds.shape
        assert ((result.continuous >= 0) & (result.continuous <= 1)).all()
        assert np.array_equal(result.labels[seeds > 0], np.where(seeds == 1, 0, seeds)[seeds > 0])
        assert np.isin(result.labels, [0, *seeds[seeds > 1]]).all()
        spot = result.least_sure()
        assert spot is None or seeds[spot] == 0
    for name, before in given_arrays.items():
        assert call[name].tobytes() == before.tobytes()


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u4", "i8"])
def test_sparse_paint_is_found_in_a_large_array(dtype):
    seeds = np.zeros((701, 613), dtype)
    seeds[0, 0] = seeds[300:303, 100:500] = seeds[-1, -1] = min(256, np.iinfo(dtype).max)
    assert np.array_equal(painted_pixels(seeds)[0], np.flatnonzero(seeds))
