"""A download's folder and its provenance record. The files of a date are added together or not at all."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from osgeo import gdal, gdal_array

from ...core.model.errors import InputError
from ..downloads import MARK, RECORD, read_record
from ..gdal_state import checked
from .cropping import Crop
from .items import as_dict, as_list
from .place import AreaOfInterest
from .scenes import Scene, SceneBand, shared_quality_layers

#: Recorded in place of a quality layer's name, for a scene that lies outside the area.
OUTSIDE = "the area"


class DownloadFolder:
    def __init__(self, path: str, place: AreaOfInterest) -> None:
        self.path = Path(path)
        record = read_record(path)
        if self.path.is_file():
            raise InputError(f"{path} is a file; give OUTPUT_FOLDER a folder.")
        if record is None and (self.path / RECORD).exists():
            raise InputError(
                f"{self.path / RECORD} is not the record of a download; give OUTPUT_FOLDER another folder."
            )
        if record and record.get("area_key") != place.key:
            raise InputError(f"{path} holds a download of another area; give OUTPUT_FOLDER another folder.")
        self._sources, self._scenes, self._failed = (
            as_dict((record or {}).get(key)) for key in ("sources", "scenes", "failed")
        )
        self._about = {"format": 1, "area": place.bounds, "area_key": place.key}
        self._drafts: set[Path] = set()

    def _file(self, scene: Scene, band: SceneBand) -> Path:
        return self.path / f"{scene.name}_{band.name}.tif"

    def _entry(self, scene: Scene) -> dict[str, Any]:
        """The scene's entry in the record; empty if it has none, or the catalogue lists other items for it."""
        entry = as_dict(self._scenes.get(scene.name))
        return entry if entry.get("items") == [item.id for item in scene.items] else {}

    def lacking(self, scene: Scene, bands: Sequence[SceneBand]) -> list[SceneBand]:
        entry = self._entry(scene)
        if any(
            name in as_list(entry.get("nothing_usable_in"))
            for name in (OUTSIDE, *(b.name for b in shared_quality_layers(bands)))
        ):
            return []
        return [band for band in bands if not (entry and self._file(scene, band).is_file())]

    def holds(self, scene: Scene, bands: Sequence[SceneBand]) -> bool:
        return all(self._file(scene, band).is_file() for band in bands)

    def draft(self, scene: Scene, band: SceneBand, crop: Crop) -> Path:
        """Write the crop to a hidden file and return its path; `keep` gives it its final name."""
        self.path.mkdir(parents=True, exist_ok=True)
        self._drafts.add(path := self.path / f".{uuid.uuid4().hex}.unfinished")
        image = gdal_array.OpenArray(crop.values)
        image.SetGeoTransform(crop.grid.transform)
        image.SetProjection(crop.grid.crs)
        image.SetMetadataItem(MARK, scene.name)
        layer = image.GetRasterBand(1)
        if band.layer is None:
            layer.SetDescription(band.name)
        if crop.nodata is not None:
            layer.SetNoDataValue(crop.nodata)
        if crop.scale is not None:
            layer.SetScale(crop.scale)
            layer.SetOffset(crop.offset)
        options = ["COMPRESS=DEFLATE", "ZLEVEL=1", "TILED=YES"]
        gdal.ErrorReset()
        # GDAL raises or not as another plugin has chosen, and keeps its message either way.
        with suppress(RuntimeError):
            checked(gdal.GetDriverByName("GTiff").CreateCopy(str(path), image, options=options)).FlushCache()
        if gdal.GetLastErrorType() >= gdal.CE_Failure or not path.is_file():
            raise OSError(gdal.GetLastErrorMsg())
        return path

    def keep(self, scene: Scene, drafts: Mapping[SceneBand, Path], unusable: str = "") -> None:
        """Move the drafts into place and record the scene. `unusable` names the layer that ruled it out, if any."""
        entry = self._entry(scene)
        if not entry and scene.name in self._scenes:
            # Its other bands would be of the older version.
            for older in self.path.glob(f"{scene.name}_*.tif"):
                older.unlink()
        for band, draft in drafts.items():
            os.replace(draft, self._file(scene, band))
        skipped = [*as_list(entry.get("nothing_usable_in")), *filter(None, [unusable])]
        self._scenes[scene.name] = {"items": [item.id for item in scene.items], "nothing_usable_in": skipped}
        self._failed.pop(scene.name, None)

    def note_failure(self, scenes: Iterable[Scene], cause: str) -> None:
        self._failed.update({scene.name: cause for scene in scenes})

    def note_source(self, catalogue: str, licences: Mapping[str, str]) -> None:
        self._sources[catalogue] = {**as_dict(self._sources.get(catalogue)), **licences}

    def save(self) -> None:
        record = {**self._about, "sources": self._sources, "scenes": self._scenes, "failed": self._failed}
        self._drafts.add(draft := self.path / f".{RECORD}.unfinished")
        draft.write_text(json.dumps(record, indent=1), encoding="utf-8")
        os.replace(draft, self.path / RECORD)

    def discard_drafts(self) -> None:
        for draft in self._drafts:
            draft.unlink(missing_ok=True)
