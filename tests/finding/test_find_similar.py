import dask.array as da
import numpy as np
import pytest
from finding_scenes import blobs, f1, some, walled
from scipy import ndimage as ndi
from threadpoolctl import threadpool_limits

from napari_l1plus import find_similar
from napari_l1plus._model.finding import search
from napari_l1plus._progress import Cancelled, watching

IMAGE, TRUTH = blobs()
EXAMPLES = some(TRUTH)


@pytest.mark.parametrize("method", ["compact", "lp", "qp", "graphcut"])
def test_three_objects_give_the_rest(method):
    result = find_similar(IMAGE, EXAMPLES, method=method)
    assert f1(result.labels, TRUTH, least=0.75) == 1
    assert (result.report.method, result.report.objects) == (method, 45)
    assert result.report.variables > 0


def test_examples_keep_their_ids_and_pixels_and_new_ids_follow():
    labels = find_similar(IMAGE, EXAMPLES).labels
    assert np.array_equal(some(labels), EXAMPLES)
    assert np.unique(labels).tolist() == [0, 12, 19, 27, *range(28, 73)]


def test_ids_outgrow_the_examples_type():
    examples = np.where(TRUTH == 12, 250, 0).astype(np.uint8)
    assert f1(find_similar(IMAGE, examples).labels, TRUTH) == 1


def test_a_mask_of_one_value_is_taken_as_several_examples():
    labels = find_similar(IMAGE, EXAMPLES > 0).labels
    assert np.array_equal(labels == 1, EXAMPLES > 0)
    assert f1(labels * (EXAMPLES == 0), TRUTH - EXAMPLES) == 1


def test_cells_within_walls():
    image, truth = walled()
    assert f1(find_similar(image, some(truth)).labels, truth, least=0.7) > 0.9


def test_touching_objects_are_parted():
    image, truth = blobs((160, 160), radius=10.5, pitch=20)
    assert ndi.label(truth)[1] < 20
    assert f1(find_similar(image, some(truth)).labels, truth) > 0.95


@pytest.mark.parametrize(("shape", "spacing"), [((40, 60, 60), None), ((14, 60, 60), (3.0, 1.0, 1.0))])
def test_volumes(shape, spacing):
    image, truth = blobs(shape, radius=6.5, pitch=20, spacing=spacing)
    assert f1(find_similar(image, some(truth, [3, 6, 15]), spacing=spacing).labels, truth) == 1


@pytest.mark.parametrize("channel_axis", [0, -1])
def test_colour_tells_kinds_apart(channel_axis):
    wanted = TRUTH * (TRUTH % 2 == 0)
    image = np.stack([IMAGE - (wanted < TRUTH), IMAGE - (wanted > 0)], channel_axis)
    assert f1(find_similar(image, some(TRUTH, [12, 20, 28]), channel_axis).labels, wanted) == 1


def test_the_threshold_keeps_or_drops_whole_objects_by_their_scores():
    result = find_similar(IMAGE, EXAMPLES)
    middle = float(np.median(list(result.scores.values())))
    surer = [label for label, score in result.scores.items() if score > middle]
    assert 0 < len(surer) < 45
    assert np.array_equal(result.labels_at(middle), some(result.labels, [12, 19, 27, *surer]))
    assert np.array_equal(result.labels_at(middle) > 0, result.continuous > middle)
    assert np.array_equal(find_similar(IMAGE, EXAMPLES, threshold=middle).labels, result.labels_at(middle))
    assert np.array_equal(result.labels_at(1), EXAMPLES)
    doubted = result.labels_at(0)[result.least_sure()]
    assert doubted == min(result.scores, key=lambda label: abs(result.scores[label] - 0.5))


def test_a_background_dab_removes_a_find_and_an_object_stroke_keeps_its_value():
    seeds = np.zeros_like(TRUTH)
    for label, value in (5, 1), (8, 100):
        seeds[tuple(np.argwhere(label == TRUTH).mean(0).astype(int))] = value
    labels = find_similar(IMAGE, EXAMPLES, seeds=seeds).labels
    assert not labels[TRUTH == 5].any()
    assert f1(labels == 100, TRUTH == 8) == 1
    assert f1(labels, TRUTH * (TRUTH != 5)) == 1


@pytest.mark.parametrize(("gain", "offset", "zoom"), [(1, 0, 1), (900, 3e4, 1), (1e-6, -1, 0.6), (1, 0, 1.8)])
def test_another_image_with_another_gain_offset_and_pixel_size(gain, offset, zoom):
    other, truth = blobs((150, 180), seed=1)
    result = find_similar(IMAGE, EXAMPLES, target=ndi.zoom(other, zoom, order=1) * gain + offset)
    assert f1(result.labels, ndi.zoom(truth, zoom, order=0)) == 1


def test_a_list_of_targets_gives_a_list():
    others = [blobs(shape, seed=2) for shape in ((90, 120), (60, 60))]
    results = find_similar(IMAGE, EXAMPLES, target=[image for image, _ in others])
    assert [f1(result.labels, truth) for result, (_, truth) in zip(results, others, strict=True)] == [1, 1]


@pytest.mark.parametrize("scene", [blobs, walled])
def test_an_image_with_no_such_objects_gives_none(scene):
    (image, truth), noise = scene(), np.random.default_rng(0).normal(size=(150, 150))
    ramp = np.linspace(0, 1, 150) + 0.02 * noise
    empty = [noise, 0.08 * noise, np.zeros((90, 90)), np.full((90, 90), 7, np.uint8), ramp, np.full((9, 9), np.nan)]
    empty += [ndi.gaussian_filter(noise, 1), np.random.default_rng(0).poisson(2, (150, 150))]
    results = find_similar(image, some(truth), target=empty)
    assert [int(result.labels.max()) for result in results] == [0] * len(empty)
    assert results[2].least_sure() is None


def test_a_lone_object_in_noise_is_found():
    other, truth = blobs((300, 300), pitch=300, seed=3, noise=0.15)
    assert f1(find_similar(IMAGE, EXAMPLES, target=other).labels, truth) == 1


def test_nothing_is_found_outside_the_mask_or_on_nan():
    mask, image = np.ones(TRUTH.shape, bool), IMAGE.copy()
    mask[:, 180:], image[150:] = False, np.nan
    labels = find_similar(image, EXAMPLES, mask=mask).labels
    assert not labels[:, 180:].any() and not labels[150:].any()
    assert f1(labels[:150, :180], TRUTH[:150, :180]) == 1


def test_tiles_give_each_object_once_and_whole(monkeypatch):
    image, truth = blobs((420, 420))
    untiled = find_similar(image, some(truth)).labels
    monkeypatch.setattr(search, "TILE_SAMPLES", (80**2, 0))
    stages = []
    with watching(lambda *now: stages.append(now)):
        tiled = find_similar(da.from_array(image, 100), some(truth)).labels
    assert f1(tiled, untiled, least=0.95) == 1
    fractions = [fraction for stage, fraction in stages if stage == "searching"]
    assert len(set(fractions)) >= 9 and fractions == sorted(fractions)


def test_a_large_image_is_learnt_from_in_windows(monkeypatch):
    image, truth = blobs((420, 420))
    monkeypatch.setattr(search, "LEARNING_SAMPLES", (2**14, 0))
    assert f1(find_similar(image, some(truth, [3, 90, 190])).labels, truth) == 1


def test_a_search_can_be_cancelled():
    def watcher(stage, fraction):
        if stage == "searching":
            raise Cancelled

    with watching(watcher), pytest.raises(Cancelled):
        find_similar(IMAGE, EXAMPLES)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"examples": 0 * EXAMPLES}, "no examples"),
        ({"examples": None}, "no examples"),
        ({"examples": EXAMPLES[1:]}, r"shape of the examples is \(199, 240\)"),
        ({"examples": EXAMPLES / 7}, "no whole number"),
        ({"examples": -1.0 * EXAMPLES}, "negative"),
        ({"seeds": EXAMPLES.T}, "shape of the seeds"),
        ({"mask": EXAMPLES == 0}, "left out"),
        ({"target": np.zeros((50, 50, 3))}, "same channels"),
        ({"image": IMAGE[None], "channel_axis": 0, "target": np.zeros((2, 50, 50))}, r"2 channel\(s\), but .* 1"),
        ({"model": "paper"}, "model='auto'"),
        ({"treshold": 0.2}, "did you mean 'threshold'"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(change, cause):
    with pytest.raises(ValueError, match=cause) as error:
        find_similar(**{"image": IMAGE, "examples": EXAMPLES} | change)
    assert "\n" not in str(error.value)


def test_a_hot_pixel_in_an_example_changes_nothing():
    image = IMAGE.copy()
    image[tuple(np.argwhere(EXAMPLES)[100])] = 5000
    assert f1(find_similar(image, EXAMPLES).labels, TRUTH) == 1


def test_the_number_of_threads_changes_nothing():
    image, truth = walled()
    results = []
    for threads in 1, 4:
        with threadpool_limits(threads):
            results.append(find_similar(image, some(truth)))
    assert results[0].scores == results[1].scores and np.array_equal(results[0].labels, results[1].labels)


def test_spots_a_few_pixels_wide_are_parted():
    y, x = np.indices((120, 120))
    places = [(row, column + step) for row in range(10, 120, 20) for column in range(8, 110, 20) for step in (0, 5)]
    distances = np.array([np.hypot(y - row, x - column) for row, column in places])
    image = np.exp(-(distances**2) / (2 * 1.2**2)).sum(0) + np.random.default_rng(0).normal(0, 0.05, y.shape)
    truth = (distances.argmin(0) + 2) * (distances.min(0) < 2.1)
    labels = find_similar(image, some(truth, [16, 31, 44])).labels
    assert len({labels[place] for place in places} - {0}) == len(np.unique(labels)[1:]) == len(places)
