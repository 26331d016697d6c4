import numpy as np
import pytest
from scipy import ndimage

from rastermend.core.numerics.distance import distance_to_clear


@pytest.mark.parametrize("seed", range(3))
def test_distances_are_scipys_when_masks_and_shapes_come_again(seed):
    known = np.random.default_rng(seed).random((4, 6, 8)) < 0.2
    for masks in (known, known[::-1], known.reshape(4, 8, 6), known):
        expected = [ndimage.distance_transform_edt(~mask) for mask in masks]
        assert distance_to_clear(masks) == pytest.approx(np.array(expected), abs=1e-5)
