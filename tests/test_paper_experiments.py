"""The experiments' own arithmetic, and one small run of the whole command."""

import numpy as np
import pytest
from PIL import Image
from scipy import stats
from skimage import data

from benchmarks.paper import costs, random_problems
from benchmarks.paper.__main__ import main
from benchmarks.paper.graphs import paper_graph
from benchmarks.paper.intervals import interval
from benchmarks.paper.photos import Photo
from benchmarks.scoring import corrected, overlap
from napari_l1plus import segment
from napari_l1plus.mrf import solve


def photo(corner=0):
    image = data.immunohistochemistry()[corner : corner + 90, :120] // 2
    truth = np.ones(image.shape[:2], np.uint8)
    truth[25:65, 30:90] = 2
    image[truth == 2] += 20
    seeds = np.zeros_like(truth)
    seeds[44:47, 45:75], seeds[5:8, 10:110] = 2, 1
    return Photo(image, seeds, truth)


def test_overlap_ignores_unscored_pixels():
    truth = np.array([2, 2, 2, 1, 1, 0])
    assert Photo(None, None, truth).overlap(np.array([1, 1, 0, 1, 0, 1], bool)) == 2 / 4


def test_overlap_of_several_objects_is_their_mean():
    assert overlap(np.array([2, 2, 0, 3, 0, 2]), np.array([2, 2, 3, 3, 1, 0])) == (1 + 1 / 2) / 2


def test_the_interval_is_the_paired_t_interval():
    first, second = np.random.default_rng(0).random((2, 12))
    np.testing.assert_allclose(interval(first - second)[1:], stats.ttest_rel(first, second).confidence_interval())


def test_the_user_dabs_the_middle_of_the_largest_error_with_its_true_label():
    truth = np.ones((60, 60), np.uint8)
    truth[10:21, 10:21] = 2
    found = np.zeros_like(truth)
    found[40:45, 40:45] = 2
    seeds = corrected(np.zeros_like(truth), found, truth)
    np.testing.assert_array_equal(seeds, 2 * (truth == 2))
    seeds = corrected(seeds, np.maximum(found, truth), truth)
    assert np.argwhere(seeds == 1).mean(axis=0).tolist() == [42, 42]
    assert corrected(seeds, truth, truth) is seeds


def test_the_experiments_graph_is_the_product_s():
    sample = photo()
    graph = paper_graph(sample)
    x = solve(graph.edges, graph.weights, graph.seeds).x
    result = segment(sample.image, sample.seeds, -1, model="paper")
    np.testing.assert_allclose(x[graph.superpixels], result.continuous, atol=1e-5)
    count = len(graph.seeds)
    assert len(graph.edges) < len(graph.widened(2).edges) < len(graph.widened(np.inf).edges) == count * (count - 1) / 2


def test_the_command_fills_every_table_and_plot(tmp_path, monkeypatch):
    for number in range(2):
        for part, values in vars(photo(100 * number)).items():
            folder = tmp_path / part.replace("image", "images")
            folder.mkdir(exist_ok=True)
            Image.fromarray(values).save(folder / f"{number}.png")
    for series in ("GROWING", "WIDENING", "ALL_PAIRS"):
        monkeypatch.setattr(costs, series, [(30, 1), (60, np.inf)])
    monkeypatch.setattr(random_problems, "SIZES", (10, 20))
    tables = ["corrections", "labels", "thresholds", "sizes", "times", "random", "orders"]
    page = tmp_path / "page.md"
    page.write_text("".join(f"<!-- {name} -->\nold\n<!-- end -->\n" for name in tables))

    main([str(tmp_path), "--output", str(tmp_path / "out"), "--page", str(page)])

    text = page.read_text(encoding="utf-8")
    assert all((tmp_path / "out" / f"{name}.md").read_text(encoding="utf-8") in text for name in tables)
    assert "old\n" not in text
    assert "nan" not in text
    plots = {path.stem for path in (tmp_path / "paper").iterdir()}
    assert plots == {"corrections", "thresholds", "costs", "random", "continuous"}


def test_a_folder_laid_out_wrongly_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main([str(tmp_path)])
    assert "fewer than two images" in capsys.readouterr().err
