"""Threads, reading ahead and the keys of saved tiles change nothing that they should not."""

import pickle
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from rastermend.core.methods.catalogue import method_named
from rastermend.core.methods.smoother import Smoother
from rastermend.core.methods.tpswc import TpsWc
from rastermend.core.model import work
from rastermend.core.model.description import Description, Quantity, Role
from rastermend.core.model.series import ArraySeries
from rastermend.core.model.settings import Mode, Settings
from rastermend.core.pipeline.cluster.fingerprint import fingerprint
from rastermend.core.pipeline.job import OutputRequest, Sink, Steps
from rastermend.core.pipeline.progress import TileProgress
from rastermend.core.pipeline.run import Pipeline
from rastermend.core.pipeline.runners import Runner
from support import clouded, landscape


class Watched(ArraySeries):
    def __init__(self, values, timeline, in_place=False):
        super().__init__(values, timeline)
        self.in_place, self.reads = in_place, []

    def read(self, window, dates=slice(None), stride=1):
        self.reads.append((stride, threading.current_thread()))
        return super().read(window, dates, stride)


def result(series, method, sink=None, **settings):
    pipeline = Pipeline(series, method, Settings(Mode.REPLACE, **settings))
    blocks = []
    outcome = pipeline.run(blocks.append, sink=sink)
    return [(b.dates, b.window, b.values, b.sd, b.flags) for b in blocks], outcome.filled, outcome.distrusted


def test_tiles_are_read_ahead_and_encoded_off_the_calling_thread(monkeypatch):
    monkeypatch.setattr("rastermend.core.model.tiling.TILE_MB", 3)
    truth, timeline = landscape(dates=8, height=64, width=200)
    plain, ahead = (Watched(clouded(truth), timeline, in_place) for in_place in (False, True))
    encoders, writers, main = set(), set(), threading.current_thread()
    sink = Sink(
        lambda _: encoders.add(threading.current_thread()) or {"a": np.zeros(1)},
        lambda _: writers.add(threading.current_thread()),
    )
    alone = result(plain, TpsWc(), threads=1)
    np.testing.assert_equal(result(ahead, TpsWc(), sink, threads=3), alone)
    rows = len({window.row for _, window, *_ in alone[0]})
    assert len(plain.reads) - len(ahead.reads) == len(alone[0]) - rows > 0
    assert main not in encoders | {thread for _, thread in ahead.reads[-rows:]}
    assert writers == {main}


def test_threads_change_nothing_in_a_series_cut_in_time_and_resampled(monkeypatch):
    monkeypatch.setattr("rastermend.core.model.tiling.TILE_MB", 2)
    monkeypatch.setattr("rastermend.core.pipeline.resampling.CHUNK_CELLS", 5000)
    truth, timeline = landscape(dates=44, height=16, width=64, step=4)
    series = ArraySeries(clouded(truth), timeline)
    assert len(Pipeline(series, TpsWc(), Settings()).tiling.dates) > 1
    one, three = (result(series, TpsWc(), threads=threads, output_dates="P1D", max_gap=9) for threads in (1, 3))
    np.testing.assert_equal(three, one)


@pytest.mark.parametrize("name", ["tpswc", "ssm", "mssa", "osr", "dlm", "gneiting", "smoother", "auto"])
def test_a_fit_that_has_travelled_predicts_the_same_to_the_last_bit(name):
    truth, timeline = landscape(dates=14, height=24, width=24)
    series = ArraySeries(clouded(truth), timeline)
    series.description = Description((Role("", Quantity.SURFACE_TEMPERATURE),))
    job = Pipeline(series, method_named(name), Settings(Mode.REPLACE))._job
    order = OutputRequest(None, False, False)
    here = Steps(job, replace(Runner().fit(job, order), screened=None), order)
    there = pickle.loads(pickle.dumps(here))
    np.testing.assert_equal(*(steps.predict(job.tiling.tiles[0], series, None) for steps in (here, there)))


def test_a_fingerprint_follows_content_alone():
    def things(value=1.0, aggregation=3, **settings):
        return {"b", "a"}, np.full(2000, value), TpsWc(aggregation=aggregation), replace(Settings(), **settings)

    assert fingerprint(things()) == fingerprint(things())
    changed = things(), things(1.0001), things(aggregation=4), things(seed=1), things(max_gap=0), Smoother()
    assert len({fingerprint(each) for each in changed}) == len(changed)
    assert fingerprint([1], [2]) != fingerprint([1, [2]])
    with pytest.raises(TypeError):
        fingerprint(threading.Lock())


def test_the_bar_follows_the_clock_when_few_tiles_end_together(monkeypatch):
    shown, clock = [], SimpleNamespace(monotonic=lambda: len(shown))
    monkeypatch.setattr("rastermend.core.pipeline.progress.time", clock)
    monkeypatch.setattr(work, "advance", shown.append)
    progress = TileProgress(10, 2)
    for second in range(21):
        progress.show(second // 4 * 2)
    np.testing.assert_allclose(shown, np.linspace(0, 1, 21), atol=0.1)


def test_a_creeping_stage_is_even_while_on_time_and_never_stops():
    shares = np.array([work.estimated_progress(elapsed) for elapsed in np.arange(0, 20, 0.25)])
    np.testing.assert_allclose(np.diff(shares[:5]), 0.2)
    assert (np.diff(shares) > 0).all()
    assert shares[-1] < 1
