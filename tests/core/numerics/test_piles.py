import numpy as np
import pytest

from rastermend.core.numerics.piles import piled_share


def test_dry_days_are_a_pile_and_rounded_values_are_not():
    rng = np.random.default_rng(0)
    rain = np.where(np.arange(5000) < 2000, 0, 0.1 + rng.gamma(1, 5, 5000)).round(1)
    assert piled_share(rain) == pytest.approx(0.4)
    assert piled_share(-rain) == 0
    assert piled_share(rng.integers(0, 10, 5000).astype(float)) == 0
    assert piled_share(np.empty(0)) == 0
