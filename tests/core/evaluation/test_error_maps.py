import numpy as np
import pytest

from rastermend.core.evaluation.comparison import Candidate
from rastermend.core.evaluation.error_maps import ErrorMaps
from rastermend.core.evaluation.spectra import spectra_charts
from rastermend.core.model.dates.timeline import Timeline
from rastermend.core.model.findings import Chart
from rastermend.core.model.method import Method, Prediction
from rastermend.core.model.series import ArraySeries
from rastermend.core.numerics.sampling import draw_sample


class Zero(Method):
    halo = 4

    def predict(self, cube, wanted):
        return Prediction(np.zeros_like(cube.values), np.ones_like(cube.values))


@pytest.mark.parametrize("memory", [2048, 3])
def test_every_pixel_gets_its_own_rmse_and_efficiency(memory):
    """Each pixel swings about 0 by its own size, so predicting 0 errs by that size, just as its mean does."""
    size = np.random.default_rng(0).uniform(1, 2, (2, 40, 50))
    values = (size * np.tile([1, -1], 12)[:, None, None, None]).astype(np.float32)
    series = ArraySeries(values, Timeline.undated(24))
    maps = ErrorMaps(series, (), draw_sample(series), [Candidate("zero", "Zero", Zero())], 6, memory)
    assert (len(maps.tiling.tiles) > 1) == (memory == 3)
    found = np.full((2, *size.shape), np.nan)
    for window, *images in maps:
        found[(..., *window.slices())] = np.concatenate(images)
    scored = np.isfinite(found[0])
    assert scored.mean() > 0.97
    np.testing.assert_allclose(found[0][scored], size[scored], rtol=1e-5)
    # A series that is cut in time takes its seasonal means within each run.
    np.testing.assert_allclose(found[1][scored], 0, atol=1e-5 if len(maps.tiling.dates) == 1 else 0.15)


def test_spectra_are_averaged_by_type():
    types = np.array([[1.0, 5, 2], [4, 4, 4], [9, 1, 9], [20, 20, 30]])
    truth = np.repeat(types, 25, axis=0)
    charts = [one for one in spectra_charts(truth, {"Predicted": truth + 1}) if isinstance(one, Chart)]
    assert sorted(chart.curves[0].y.tolist() for chart in charts) == types.tolist()
    assert all((chart.curves[1].y == chart.curves[0].y + 1).all() for chart in charts)
    assert not spectra_charts(truth[:, :1], {})
