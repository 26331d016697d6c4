"""Tiles on a real Dask scheduler with two worker processes, all on loopback."""

import errno
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

from rastermend import __version__
from rastermend.core.methods.tpswc import TpsWc
from rastermend.core.model import work
from rastermend.core.model.errors import Cancelled, InputError
from rastermend.core.model.series import ArraySeries
from rastermend.core.model.settings import Mode, Settings
from rastermend.core.pipeline.cluster.runner import Cluster
from rastermend.core.pipeline.run import Pipeline
from support import ROOT, clouded, landscape, read_raster, write_raster

distributed = pytest.importorskip("distributed")


@contextmanager
def dask(folder, program, *arguments):
    command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0", *arguments]
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def workers(address, folder, count):
    with dask(folder, "worker", address, "--nthreads", "1", "--no-nanny") as process:
        if count > 1:
            with workers(address, folder, count - 1) as others:
                yield [process, *others]
        else:
            yield [process]


def wait_for(address, count):
    with distributed.Client(address, set_as_default=False) as client:
        for _ in range(600):
            if len(client.nthreads()) == count:
                return
            time.sleep(0.1)
    raise AssertionError(f"never {count} workers")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """What pip installs: nothing of QGIS."""
    folder = tmp_path_factory.mktemp("site")
    for package in ("core", "geodata"):
        shutil.copytree(ROOT / package, folder / "rastermend" / package)
    shutil.copy(ROOT / "__init__.py", folder / "rastermend")
    return folder


@pytest.fixture(scope="module")
def address(installed):
    with scheduler(installed) as address:
        yield address


@contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    with dask(folder, "scheduler", "--port", "0", "--scheduler-file", str(file)):
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"]


def repair(runner=None, on_block=lambda index: None):
    truth, timeline = landscape(dates=8, height=100, width=130)
    series = ArraySeries(clouded(truth), timeline)
    blocks = []

    def consume(block):
        on_block(len(blocks))
        blocks.append(np.concatenate([block.values.ravel(), block.sd.ravel(), block.flags.ravel()]))

    Pipeline(series, TpsWc(), Settings(Mode.REPLACE, memory=4)).run(consume, runner)
    assert len(blocks) > 8
    return np.concatenate(blocks)


@pytest.fixture(scope="class")
def processes(address, installed):
    with workers(address, installed, 2) as processes:
        wait_for(address, 2)
        yield processes


@pytest.fixture
def files(run, tmp_path):
    """Runs tpswc on a file of many tiles, and gives the rasters and the counts."""
    truth, timeline = landscape(dates=30, height=66, width=70)
    path = write_raster(tmp_path / "in.tif", clouded(truth)[:, 0], timeline.labels)

    def call(feedback=None, **settings):
        outputs = {name: tmp_path / "out" / f"{name}.tif" for name in ("OUTPUT", "UNCERTAINTY", "FLAGS")}
        results = run("tpswc", feedback, **{"INPUT": [path], "MEMORY": 16, "MODE": 1, **outputs, **settings})
        assert not list((tmp_path / "out").glob(".*"))
        counts = [results[name] for name in ("FILLED", "REPLACED", "UNFILLED", "DISTRUSTED")]
        return [read_raster(path)[0] for path in outputs.values()], counts

    return call


def fail_half_way(files, monkeypatch, **settings):
    from qgis.core import QgsProcessingException

    appended = []

    def append(*_):
        appended.append(None)
        if len(appended) > 4:
            raise OSError(errno.ENOSPC, "no space left")

    with monkeypatch.context() as patch, pytest.raises(QgsProcessingException, match="disk is full"):
        patch.setattr("rastermend.geodata.writing.tiff_blocks.BlockAppender.append", append)
        files(**settings)


def logged(run, text):
    return any(text in line for line in run.log)


@pytest.mark.usefixtures("processes")
class TestTwoWorkers:
    def test_workers_that_see_the_files_give_the_local_result_and_report(self, run, files, address, tmp_path):
        settings = {"OUTPUT_DATES": "P10D", "REPORT": tmp_path / "report.html"}
        local, page = files(**settings), settings["REPORT"].read_text()
        np.testing.assert_equal(files(SCHEDULER=address, **settings), local)
        assert logged(run, "read and write their own windows")
        assert logged(run, "Screen:")
        assert settings["REPORT"].read_text().split("What was read")[0] == page.split("What was read")[0]

    def test_a_rerun_reuses_whole_tiles_of_the_same_input_only(self, run, files, address, tmp_path, monkeypatch):
        local = files()
        fail_half_way(files, monkeypatch, SCHEDULER=address)
        np.testing.assert_equal(read_raster(tmp_path / "out" / "OUTPUT.tif")[0], local[0][0])
        damaged = min((tmp_path / "out").glob(".*/*.finished"))
        damaged.write_bytes(damaged.read_bytes()[:-100])
        np.testing.assert_equal(files(SCHEDULER=address, THREADS=1), local)
        assert logged(run, "Reusing")

        fail_half_way(files, monkeypatch, SCHEDULER=address)
        before, (values, labels) = (tmp_path / "in.tif").stat(), read_raster(tmp_path / "in.tif")
        write_raster(tmp_path / "in.tif", values[:, ::-1], labels)
        os.utime(tmp_path / "in.tif", ns=(before.st_atime_ns, before.st_mtime_ns))
        (output, _, flags), _ = files(SCHEDULER=address)
        assert not logged(run, "Reusing")
        np.testing.assert_array_equal(output[flags == 0], values[:, ::-1][flags == 0])

    def test_workers_read_netcdf_and_get_the_ground_data(self, run, address, tmp_path):
        truth, timeline = landscape(dates=8, height=20, width=20)
        stack = write_raster(tmp_path / "a.tif", clouded(truth)[:, 0], timeline.labels)
        run("stack", INPUT=[stack], OUTPUT=tmp_path / "in.nc")
        places = np.random.default_rng(0).integers(20, size=(12, 2))
        rows = [
            f"{500500 + 1000 * col},{4999500 - 1000 * row},{label},{truth[date, 0, row, col]}"
            for date, label in enumerate(timeline.labels)
            for row, col in places
        ]
        (tmp_path / "stations.csv").write_text("\n".join(["x,y,date,value", *rows]))
        ground = {"STATIONS": tmp_path / "stations.csv", "ELEVATION": write_raster(tmp_path / "z.tif", truth[0])}
        for name, scheduler in (("here.tif", ""), ("there.tif", address)):
            run("tpswc", INPUT=[tmp_path / "in.nc"], SCHEDULER=scheduler, OUTPUT=tmp_path / name, **ground)
        assert logged(run, "read and write their own windows")
        np.testing.assert_equal(read_raster(tmp_path / "there.tif"), read_raster(tmp_path / "here.tif"))

    def test_a_cancelled_run_leaves_nothing(self, files, address, tmp_path):
        from qgis.core import QgsProcessingException, QgsProcessingFeedback

        feedback = QgsProcessingFeedback()
        feedback.progressChanged.connect(lambda done: done > 70 and feedback.cancel())
        with pytest.raises(QgsProcessingException, match="Cancelled"):
            files(feedback, SCHEDULER=address)
        assert os.listdir(tmp_path) == ["in.tif"]

    def test_workers_without_gdal_are_sent_their_tiles(self, run, files, address, monkeypatch):
        monkeypatch.setattr("rastermend.algorithms.shared.reconstruction._WORKER_MODULES", ("osgeo.absent",))
        remote = files(SCHEDULER=address)
        assert logged(run, "as a worker lacks GDAL")
        np.testing.assert_equal(remote, files())

    def test_another_numpy_is_named(self, address, monkeypatch):
        theirs = np.__version__
        monkeypatch.setattr(np, "__version__", "9.9.0")
        with pytest.raises(InputError, match=f"has NumPy {theirs}, not 9.9.0"):
            Cluster(address)

    def test_a_task_is_retried_and_its_own_failure_is_named(self, address, tmp_path):
        def fails(times, path):
            with open(path, "a") as file:
                if file.write("x") and file.tell() <= times:
                    raise OSError(errno.EIO, "the disk hiccuped")
            return "done"

        with closing(Cluster(address)) as runner:
            connection = runner.connection
            assert connection.collect(connection.submit(fails, 2, str(tmp_path / "a"))) == "done"
            with pytest.raises(InputError, match=r"failed 3 times.*the disk hiccuped"):
                connection.collect(connection.submit(fails, 3, str(tmp_path / "b")))

    def test_a_sent_tile_stops_when_the_run_ends(self, address, tmp_path):
        begun, stopped = str(tmp_path / "begun"), str(tmp_path / "stopped")

        class Endless(TpsWc):
            def predict(self, cube, wanted):
                open(begun, "w").close()
                try:
                    for _ in range(1200):
                        work.checkpoint()
                        time.sleep(0.05)
                except Cancelled:
                    open(stopped, "w").close()
                    raise

        class Impatient(work.Monitor):
            def cancelled(self):
                return os.path.exists(begun)

        truth, timeline = landscape(dates=8, height=20, width=20)
        pipeline = Pipeline(ArraySeries(clouded(truth), timeline), Endless(), Settings(uncertainty=False))
        with closing(Cluster(address)) as runner, work.monitored(Impatient()), pytest.raises(Cancelled):
            pipeline.run(None, runner)
        assert any(os.path.exists(stopped) or time.sleep(0.1) for _ in range(300))

    def test_a_worker_that_dies_among_shared_files_costs_nothing(self, files, address, installed, tmp_path):
        from qgis.core import QgsProcessingFeedback

        local, feedback = files(), QgsProcessingFeedback()
        with workers(address, installed, 1) as (third,):
            wait_for(address, 3)

            def kill(done):
                if next(tmp_path.glob("out/.rastermend-*/*.own"), None):
                    third.kill()

            feedback.progressChanged.connect(kill)
            np.testing.assert_equal(files(feedback, SCHEDULER=address), local)
            assert third.poll() is not None
        wait_for(address, 2)

    def test_sent_tiles_equal_local_ones_also_when_a_worker_is_killed(self, address, processes):
        local = repair()

        class Impatient(work.Monitor):
            stop = False

            def cancelled(self):
                return self.stop

        monitor = Impatient()
        with closing(Cluster(address)) as runner, work.monitored(monitor), pytest.raises(Cancelled):
            repair(runner, lambda index: setattr(monitor, "stop", True))
        with closing(Cluster(address)) as runner:
            assert runner.remote_threads == 2
            np.testing.assert_array_equal(repair(runner, lambda index: index == 2 and processes[0].kill()), local)
        assert processes[0].poll() is not None


def test_a_scheduler_without_the_package_is_named(installed, tmp_path):
    with scheduler(tmp_path) as bare, workers(bare, installed, 1):
        wait_for(bare, 1)
        with pytest.raises(InputError, match="The scheduler of SCHEDULER lacks RasterMend"):
            Cluster(bare)


@pytest.mark.parametrize(
    ("version", "message"), [("0.0.1", f"has RasterMend 0.0.1, not {__version__}"), (None, "lacks")]
)
def test_a_worker_with_another_version_or_none_is_named(address, tmp_path, version, message):
    if version:
        (tmp_path / "rastermend.py").write_text(f"__version__ = {version!r}")
    wait_for(address, 0)
    with workers(address, tmp_path, 1):
        wait_for(address, 1)
        with pytest.raises(InputError, match=message):
            Cluster(address)


def test_a_scheduler_with_no_workers_or_no_answer_is_named(address, monkeypatch):
    monkeypatch.setattr("rastermend.core.pipeline.cluster.connection._CONNECT_SECONDS", 2)
    wait_for(address, 0)
    with pytest.raises(InputError, match="has no workers"):
        Cluster(address, patience=1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            Cluster(f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_an_adaptive_cluster_is_given_a_task_and_waited_for(installed, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(installed))
    code = (
        "import distributed\n"
        "cluster = distributed.LocalCluster(n_workers=0, host='127.0.0.1', "
        "threads_per_worker=1, dashboard_address=None)\n"
        "cluster.adapt(minimum=0, maximum=1, interval='200ms', wait_count=1)\n"
        "print(cluster.scheduler_address, flush=True)\n"
        "input()\n"
        "cluster.close()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], cwd=installed, text=True, **pipes) as manager:
        try:
            with closing(Cluster(manager.stdout.readline().strip())) as runner:
                np.testing.assert_array_equal(repair(runner), repair())
        finally:
            manager.communicate("\n", timeout=60)


def test_missing_dask_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="needs the Python package 'distributed'"):
        Cluster("tcp://127.0.0.1:8786")
