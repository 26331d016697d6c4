import numpy as np
import pytest

from rastermend.core.numerics.subspace import leading_axes


@pytest.mark.parametrize("seed", range(5))
def test_the_axes_hold_nearly_the_variance_of_the_leading_eigenvectors(seed):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(200, 30)) * 0.8 ** np.arange(30) @ np.linalg.qr(rng.normal(size=(30, 30)))[0]
    gram = table.T @ table
    axes = leading_axes(gram, 6)
    assert axes.T @ axes == pytest.approx(np.eye(6), abs=1e-9)
    assert np.trace(axes.T @ gram @ axes) > 0.99 * np.linalg.eigvalsh(gram)[-6:].sum()


@pytest.mark.parametrize("gram", [np.zeros((4, 4)), np.ones((4, 4))])
def test_a_matrix_of_too_low_rank_still_gives_orthonormal_axes(gram):
    axes = leading_axes(gram, 3)
    assert axes.T @ axes == pytest.approx(np.eye(3), abs=1e-9)
