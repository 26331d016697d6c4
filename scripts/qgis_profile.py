"""Runs the real qgis_process with the plugin, in a throw-away profile that leaves the user's own alone.

with Profile() as qgis:
    result = qgis.run("tpswc", INPUT="series.tif", OUTPUT="repaired.tif")
"""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
_POLL_SECONDS = 0.02


class Result(NamedTuple):
    """The exit status, all that was printed, wall seconds with QGIS's start, and peak resident MB (NaN off Linux)."""

    status: int
    log: str
    seconds: float
    peak_mb: float

    def json(self) -> dict[str, Any]:
        """What `--json` printed, among any other lines."""
        start = re.search(r"^\{$", self.log, re.MULTILINE)
        if not start:
            raise ValueError(f"qgis_process printed no JSON:\n{self.log}")
        return json.JSONDecoder().raw_decode(self.log, start.start())[0]


class Profile:
    """`plugin` is the plugin's folder, which is linked into the profile, or its zip, which is unpacked there.

    `environment` is what QGIS is started with, and may be changed; it also suits the desktop.
    """

    def __init__(self, plugin: str | Path | None = ROOT) -> None:
        self._plugin = Path(plugin).resolve() if plugin else None

    def __enter__(self) -> Profile:
        # Debian's wrapper adds an option that the program rejects.
        program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
        if not program:
            raise FileNotFoundError("qgis_process is not on the PATH; install QGIS.")
        self._program = program
        self.folder = Path(tempfile.mkdtemp(prefix="rastermend-profile-"))
        profile = self.folder / "profiles" / "default"
        self.plugins = profile / "python" / "plugins"
        self.plugins.mkdir(parents=True)
        (profile / "QGIS").mkdir()
        for name in ("QGIS3.ini", "QGIS4.ini"):
            (profile / "QGIS" / name).write_text("[PythonPlugins]\nrastermend=true\n")
        if self._plugin and self._plugin.is_file():
            with zipfile.ZipFile(self._plugin) as archive:
                archive.extractall(self.plugins)
        elif self._plugin:
            (self.plugins / "rastermend").symlink_to(self._plugin, target_is_directory=True)
        # QGIS has its own Python, which a virtual environment's settings would mislead.
        inherited = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "VIRTUAL_ENV")}
        inherited["PATH"] = os.pathsep.join([os.path.dirname(program), os.environ["PATH"]])
        homes = ("QGIS_CUSTOM_CONFIG_PATH", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR")
        self.environment = {**inherited, **dict.fromkeys(homes, str(self.folder)), "QT_QPA_PLATFORM": "offscreen"}
        return self

    def __exit__(self, *failure: object) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def run(self, algorithm_or_model: str | Path, *options: str, **parameters: Any) -> Result:
        """Run `tpswc`, `gdal:fillnodata` or a .model3 file, with `options` such as `--json`.

        A list gives its parameter once for each item, and None leaves it out.
        """
        name = str(algorithm_or_model)
        if ":" not in name and not name.endswith(".model3"):
            name = f"rastermend:{name}"
        pairs = [
            f"{key}={str(item).lower() if isinstance(item, bool) else item}"
            for key, value in parameters.items()
            for item in (value if isinstance(value, (list, tuple)) else [value])
            if item is not None
        ]
        return self.call(*options, "run", name, "--", *pairs)

    def call(self, *arguments: str) -> Result:
        """Any command of qgis_process, such as `call("help", "rastermend:auto")`."""
        return self.execute(self._program, *arguments)

    def execute(self, *command: str) -> Result:
        """Any program, in the profile's environment."""
        peaks: list[float] = []
        ended = threading.Event()

        def watch(pid: int) -> None:
            # The figure that wait4 gives is no use: it starts from the peak of this, the parent, process.
            while not ended.wait(_POLL_SECONDS):
                peaks.extend(_peak_mb(pid))

        start = time.perf_counter()
        with subprocess.Popen(
            command,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            threading.Thread(target=watch, args=(process.pid,), daemon=True).start()
            try:
                printed = process.communicate()[0]
            finally:
                ended.set()
                process.kill()
        seconds = time.perf_counter() - start
        return Result(process.returncode, printed.decode(errors="replace"), seconds, max(peaks, default=float("nan")))


def _peak_mb(pid: int) -> list[float]:
    try:
        status = Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return []
    return [int(kilobytes) / 1024 for kilobytes in re.findall(r"VmHWM:\s*(\d+)", status)]
