import numpy as np
import pytest
from model_scenes import ball, disc, noisy, overlap, walled, worst_overlap
from scipy import ndimage as ndi

from napari_l1plus import segment

METHODS = ["compact", "lp", "qp", "graphcut"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", ["auto", "paper"])
def test_every_method_finds_a_disc(method, model):
    image, seeds, truth = disc()
    result = segment(image, seeds, method=method, model=model)
    assert overlap(result.labels == 2, truth) > 0.95
    assert result.continuous.dtype == np.float32
    assert np.array_equal(result.labels > 0, result.continuous > result.report.threshold)
    assert (result.report.method, result.report.device, result.report.converged) == (method, "cpu", True)


@pytest.mark.parametrize("solver", ["highs", "pdhg"])
def test_solvers_agree_on_an_image(solver):
    image, seeds, _ = disc((48, 56), 12)
    exact, other = segment(image, seeds), segment(image, seeds, solver=solver)
    assert other.report.solver == solver
    assert other.report.objective == pytest.approx(exact.report.objective, rel=1e-3)
    assert (other.labels == exact.labels).mean() > 0.999


def test_a_small_sharp_object_gets_no_halo_from_denoising():
    image, seeds, truth = disc((512, 512), 10)
    assert overlap(segment(image, seeds).labels == 2, truth) > 0.98


@pytest.mark.parametrize("spacing", [None, (3, 1, 1)])
def test_seeds_on_one_slice_find_the_whole_ball(spacing):
    image, seeds, truth = disc((32, 56, 56), 14, spacing)
    assert overlap(segment(image, seeds, spacing=spacing).labels == 2, truth) > 0.98


@pytest.mark.parametrize(("channels", "axis"), [(2, 0), (3, -1), (5, 1), (20, 0)])
def test_one_channel_of_many_is_enough(channels, axis):
    image, seeds, truth = disc()
    ramp = np.linspace(40, 200, image.shape[1]) + 0 * image
    stack = np.stack([*(noisy(ramp, 3, seed) for seed in range(channels - 1)), image], axis)
    assert overlap(segment(stack, seeds, channel_axis=axis).labels == 2, truth) > 0.98


def test_texture_alone_is_enough():
    _, seeds, truth = disc((128, 128), 36)
    seeds[63:66, 44:84] = 2
    image = np.random.default_rng(0).normal(0, np.where(truth, 30, 4))
    assert overlap(segment(image, seeds).labels == 2, truth) > 0.85


def test_outline_is_exact_with_coarse_superpixels():
    image, seeds, truth = disc((200, 200), 60)
    assert overlap(segment(image, seeds, superpixel_size=12).labels == 2, truth) > 0.995


def test_thin_line_and_tiny_spot_survive():
    truth = np.ones((400, 400), np.uint8)
    truth[200:202, 20:380], truth[50:53, 50:53] = 2, 3
    seeds = np.zeros_like(truth)
    seeds[300:303, 100:300], seeds[200, 190:210], seeds[51, 51] = 1, 2, 3
    assert worst_overlap(segment(noisy(40 + 150 * (truth > 1), 4), seeds).labels, truth) > 0.8


@pytest.mark.parametrize("method", ["compact", "graphcut"])
def test_hundreds_of_nuclei_dim_and_bright(method):
    seeds = np.zeros((320, 320), np.uint16)
    seeds[10::20, 10::20] = np.arange(1000, 1256).reshape(16, 16)
    distance, nearest = ndi.distance_transform_edt(seeds == 0, return_indices=True)
    truth = np.where(distance <= 7, seeds[tuple(nearest)], 1)
    brightness = np.random.default_rng(0).uniform(70, 220, 1256)
    seeds = ndi.maximum_filter(seeds, 3)
    seeds[20, 10:200] = 1
    image = noisy(ndi.gaussian_filter(15 + brightness[truth] * (truth > 1), 0.8), 3)
    assert worst_overlap(segment(image, seeds, method=method).labels, truth) > 0.75


def test_touching_objects_part_at_the_neck():
    left, right = ball((80, 120), (40, 42), 20), ball((80, 120), (40, 78), 20)
    seeds = np.zeros((80, 120), np.uint8)
    seeds[4:7, 10:100], seeds[38:43, 40:45], seeds[38:43, 76:81] = 1, 2, 3
    labels = segment(noisy(40 + 120 * (left | right)), seeds).labels
    assert min(overlap(labels == 2, left), overlap(labels == 3, right)) > 0.9


def test_look_alike_without_a_stroke_stays_background():
    painted, other = ball((80, 160), (40, 40), 18), ball((80, 160), (40, 110), 18)
    seeds = np.zeros((80, 160), np.uint8)
    seeds[4:7, 10:60], seeds[38:43, 38:43] = 1, 2
    assert overlap(segment(noisy(40 + 120 * (painted | other)), seeds).labels == 2, painted) > 0.95


@pytest.mark.parametrize(("sign", "kind"), [(-1, "dark"), (1, "bright")])
def test_walls_are_recognised_and_cells_share_the_image(sign, kind):
    image, seeds, truth = walled(sign)
    result = segment(image, seeds)
    assert result.report.edge_kind == kind
    assert worst_overlap(result.labels, truth) > 0.97
    assert result.labels.all() and result.labels_at(0.99).all()
    assert segment(image, seeds, edges="step").report.edge_kind == "step"


@pytest.mark.parametrize(("sign", "kind"), [(-1, "dark"), (1, "bright")])
def test_one_walled_cell_against_background(sign, kind):
    image, seeds, truth = walled(sign)
    result = segment(image, np.select([seeds == 7, np.isin(seeds, [3, 6, 8, 11])], [2, 1]))
    assert result.report.edge_kind == kind
    assert (result.labels[truth == 7] == 2).all()
    assert not result.labels[np.isin(truth, [3, 6, 8, 11])].any()


def test_boundary_map_parts_cells_that_the_image_does_not():
    walls, seeds, truth = walled(1)
    flat = noisy(np.full(walls.shape, 100), seed=5)
    result = segment(flat, seeds, boundary_map=walls / 255)
    assert result.report.edge_kind == "map"
    assert worst_overlap(result.labels, truth) > 0.97
    assert "not used" in segment(flat, seeds, boundary_map=walls, edges="step").report.warnings[0]


@pytest.mark.parametrize("model", ["auto", "paper"])
def test_two_labels_in_one_superpixel_both_grow(model):
    seeds = np.zeros((64, 64), np.uint8)
    seeds[20:26, 21], seeds[20:26, 22] = 2, 3
    labels = segment(np.zeros((64, 64)), seeds, model=model, superpixel_size=16).labels
    assert (labels[20:26, 18:22] == 2).all() and (labels[20:26, 22:26] == 3).all()


def test_smoothness_decides_whether_a_thin_spur_belongs():
    _, seeds, truth = disc()
    truth[47:49, 70:105] = True
    faithful, smooth = (segment(noisy(60 + 110 * truth), seeds, smoothness=s).labels for s in (1, 1000))
    assert faithful[47:49, 85:103].all()
    assert smooth[48, 40:75].all() and not smooth[47:49, 85:].any()


def test_occupied_pixels_are_background_but_teach_nothing():
    done, new = ball((80, 120), (40, 42), 20), ball((80, 120), (40, 78), 20)
    seeds = np.zeros((80, 120), np.uint8)
    seeds[4:7, 10:100], seeds[38:43, 76:81] = 1, 2
    image = noisy(40 + 120 * (done | new))
    labels = segment(image, seeds, occupied=done).labels
    assert not labels[done].any()
    assert overlap(labels == 2, new & ~done) > 0.95
    alone = segment(image, seeds * (seeds == 2), occupied=done).labels
    assert not alone[done].any() and alone[new & ~done].mean() > 1.6


@pytest.mark.parametrize("model", ["auto", "paper"])
def test_border_as_background(model):
    image, seeds, truth = disc()
    result = segment(image, seeds * (seeds == 2), model=model, border_background=True)
    assert overlap(result.labels == 2, truth) > 0.95


def test_least_sure_points_at_the_faint_side():
    truth = ball((120, 120), (60, 60), 30)
    image = 50 + 120 * np.where(np.indices(truth.shape)[1] > 70, ndi.gaussian_filter(truth * 1.0, 9), truth)
    seeds = np.zeros(truth.shape, np.uint8)
    seeds[5:8, 10:110], seeds[58:62, 45:60] = 1, 2
    spot = segment(noisy(image, 8), seeds).least_sure()
    assert spot[1] > 68 and seeds[spot] == 0
    assert segment(image, 1 + truth).least_sure() is None
