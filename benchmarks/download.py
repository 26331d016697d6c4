"""How long `download` takes for a farm: `python3 benchmarks/download.py`.

A made-up catalogue on 127.0.0.1 adds 50 ms to each request. Its files have Sentinel-2's blocks of 1024 pixels and noise
that compresses no better than land, and the area of 2 x 2 km lies on a corner of four blocks, the worst place.
"""

from __future__ import annotations

import datetime
import importlib
import sys
import tempfile
from pathlib import Path

import numpy as np

_SCENES, _SIDE, _DELAY = 73, 3072, 0.05
_EXTENT = "509240,511240,4988760,4990760 [EPSG:32633]"


def main() -> None:
    root = Path(__file__).resolve().parent.parent
    sys.path[:0] = [str(root / "tests"), str(root / "scripts")]
    *_, support, profiles = map(importlib.import_module, ("conftest", "stac_support", "qgis_profile"))
    options = "BLOCKSIZE=1024", "COMPRESS=DEFLATE", "PREDICTOR=YES", "OVERVIEWS=NONE"
    band = support.image_bytes(
        np.random.default_rng(0).integers(1500, 2000, (_SIDE, _SIDE), np.uint16), options=options
    )
    classes = support.image_bytes(np.full((_SIDE // 2, _SIDE // 2), 4, np.uint8), 20, options=("BLOCKSIZE=512",))
    files = {"scl": ("SCL.tif", classes), "red": ("B04.tif", band), "nir": ("B08.tif", band)}
    with support.Catalogue(delay=_DELAY) as server, profiles.Profile() as qgis, tempfile.TemporaryDirectory() as folder:
        server.page_size, outline = 100, support.outline(support.CORNER, 10 * _SIDE)
        for day in (datetime.date(2023, 1, 1) + datetime.timedelta(5 * step) for step in range(_SCENES)):
            about = {"s2:processing_baseline": "05.09"}
            server.add(f"S2A_33TWK_{day:%Y%m%d}_0_L2A", f"{day}T10:00:00Z", files, outline, **about)
        given = {"CATALOG": server.url, "COLLECTION": "sentinel-2-l2a", "EXTENT": _EXTENT, "VARIABLE": "NDVI"}
        result = qgis.run("download", OUTPUT_FOLDER=folder, **given)
        made, asked = len(list(Path(folder).glob("*.tif"))), server.requests_for(".tif")
    if result.status or made != len(files) * _SCENES:
        sys.exit(result.log)
    print(
        f"{_SCENES} scenes in {result.seconds:.1f} s with QGIS's start; {len(asked) / made:.2f} requests a file; "
        f"{sum(request.sent for request in asked) / 1e6:.0f} MB fetched; a peak of {result.peak_mb:.0f} MB"
    )


if __name__ == "__main__":
    main()
