"""Reading on several threads."""

import numpy as np

from rastermend.core.model import work
from rastermend.geodata.reading.series import SeriesRequest, open_series
from rastermend.geodata.reading.values import staging
from support import clouded, landscape, write_raster


def test_threads_change_neither_the_values_nor_what_is_said_of_them(tmp_path, monkeypatch):
    truth, timeline = landscape(dates=12)
    request = SeriesRequest([write_raster(tmp_path / "a.tif", clouded(truth)[:, 0], timeline.labels)], valid_max=300)
    monkeypatch.setattr(staging, "BLOCK_VALUES", 2000)
    found = []
    for threads, in_place in ((1, False), (3, False), (3, True)):
        with work.threaded(threads), open_series(request, in_place=in_place) as series:
            found.append((series.read(series.grid.whole), series.observed_share, dict(series.summary)["Missing"]))
    np.testing.assert_equal(found[1], found[0])
    np.testing.assert_equal(found[2][:2], found[0][:2])
