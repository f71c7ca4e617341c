"""Mending objects without a viewer."""

import numpy as np
import pytest
from skimage import data, measure

from napari_l1plus._data.options import Options
from napari_l1plus._ops import edit


@pytest.mark.parametrize("seed", range(4))
def test_a_split_leaves_each_marker_one_piece_and_can_be_undone(seed):
    top, left = np.random.default_rng(seed).integers(0, 240, 2)
    image, (y, x) = data.coins()[top : top + 60, left : left + 80], np.indices((60, 80))
    objects = 7 * (np.hypot(y - 30, abs(x - 40) - 14) < 16).astype(np.uint16)
    before = objects.copy()
    markers = [(np.s_[30:31, at : at + 1], np.ones((1, 1), bool)) for at in (25, 55)]
    patches = edit.split(objects, "YX", ((), 7), markers, [image], (1, 1), Options(), 9)
    edit.apply(objects, patches)
    assert {objects[30, 25], objects[30, 55]} == {7, 9} and measure.label(objects).max() == 2
    np.testing.assert_array_equal(objects > 0, before > 0)
    edit.undo(objects, patches)
    np.testing.assert_array_equal(objects, before)
