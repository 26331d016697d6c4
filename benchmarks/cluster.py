"""Who does the work on a Dask cluster: one scheduler and two workers, started here and bound to loopback."""

from __future__ import annotations

import importlib.util
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from rastermend.scripts.qgis_profile import ROOT

from . import cases
from .sizes import temperatures
from .timing import Plugin, header, row

_WORKERS, _MANY = 2, 100
_START_SECONDS = 60


@contextmanager
def _dask(site: Path, program: str, *arguments: str) -> Iterator[int]:
    command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(site / "scheduler.json"), *arguments]
    environment = {**os.environ, "PYTHONPATH": str(site), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, cwd=site, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.kill()


def _client_seconds(call: Callable[[], object]) -> float:
    """CPU time of the processes that `call` starts and waits for."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    call()
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _address(file: Path) -> str:
    deadline = time.monotonic() + _START_SECONDS
    while not (file.exists() and file.read_text().endswith("}")):
        if time.monotonic() > deadline:
            raise SystemExit("The Dask scheduler did not start.")
        time.sleep(0.2)
    return json.loads(file.read_text())["address"]


def run(plugin: Plugin, scratch: Path, algorithm: str, side: int) -> None:
    if not importlib.util.find_spec("distributed"):
        print("\nThe cluster is skipped, as distributed is not installed.")
        return
    import distributed
    import psutil

    source, site = temperatures(scratch / "cluster.tif", 23, side, side, 16), scratch / "site"
    site.mkdir()
    (site / "rastermend").symlink_to(ROOT)
    here, there = ({name: scratch / f"{name}-{place}.tif" for name in ("OUTPUT", "UNCERTAINTY")} for place in "ab")
    # QGIS's own Python must find Dask, and so scikit-learn too, in both runs.
    usual = plugin.profile.environment
    plugin.profile.environment = {**usual, "PYTHONPATH": str(Path(distributed.__file__).parent.parent)}
    start_up = _client_seconds(lambda: plugin.profile.call("help", f"rastermend:{algorithm}"))
    plugin.once(algorithm, INPUT=source, **here)
    with ExitStack() as running:
        pids = [running.enter_context(_dask(site, "scheduler", "--port", "0"))]
        address = _address(site / "scheduler.json")
        pids += [running.enter_context(_dask(site, "worker", "--nthreads", "1", "--no-nanny")) for _ in range(_WORKERS)]
        watcher = running.enter_context(distributed.Client(address, set_as_default=False))
        watcher.wait_for_workers(_WORKERS, _START_SECONDS)
        before = np.array([sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids])
        logs: list[str] = []
        with distributed.get_task_stream(watcher) as stream:
            client = _client_seconds(
                lambda: logs.append(plugin.once(algorithm, INPUT=source, SCHEDULER=address, **there).log)
            )
        used = np.array([sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids]) - before
    plugin.profile.environment = usual
    if "their own windows" not in logs[0]:
        raise SystemExit(f"The workers did not share the files:\n{logs[0]}")

    client, scheduler, workers = client - start_up, float(used[0]), float(used[1:].sum())
    steps = [(str(task["key"]), step) for task in stream.data for step in task["startstops"]]
    lengths = [(key, step["stop"] - step["start"]) for key, step in steps if step["action"] == "compute"]
    fit = workers * sum(length for key, length in lengths if key.startswith("fit")) / sum(n for _, n in lengths)
    serial, shared = client + scheduler + fit, workers - fit
    pairs = ((cases.read([here[name]]).values, cases.read([there[name]]).values) for name in here)
    equal = all(np.array_equal(local, remote, equal_nan=True) for local, remote in pairs)
    header(
        f"`{algorithm}` on 23 x {side} x {side} with UNCERTAINTY, on a cluster of {_WORKERS} workers, in CPU seconds. "
        f"The last column is by Amdahl's law, with client, scheduler and fit in series and tiles enough for all.",
        (
            "Client",
            "Scheduler",
            "Workers",
            "Of that, the fit",
            "Client (%)",
            "With QGIS's start (%)",
            "Equals local",
            f"Gain of {_MANY} workers",
        ),
    )
    share, gain = 100 * client / (serial + shared), (serial + shared) / (serial + shared / _MANY)
    row(
        client,
        scheduler,
        workers,
        fit,
        share,
        100 * (client + start_up) / (serial + shared + start_up),
        "yes" if equal else "NO",
        gain,
    )
