"""Defensive parsing of a STAC item: its time, its processing version and its raster assets."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any, NamedTuple
from urllib.parse import urljoin

_RASTER_TYPE = re.compile(r"image/(?:tiff|x\.geotiff|vnd\.stac\.geotiff|jp2)")
_TIME = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)(?:[Tt ](\d\d):?(\d\d):?(\d\d)(?:\.\d+)?(?:([+-]\d\d):?(\d\d))?)?")
_PICTURES = {"thumbnail", "overview", "visual"}


def as_dict(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _number(value: Any) -> float | None:
    """`value` as a float, or None. Text is accepted too, as nodata may be given as "nan"."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def seconds_of(text: Any) -> int | None:
    """An ISO 8601 time as seconds since 1970 in UTC; None if it is not one."""
    if not (found := _TIME.match(str(text))):
        return None
    year, month, day, hour, minute, second, zone, zone_minutes = (int(part or 0) for part in found.groups())
    try:
        time = datetime(year, month, day, hour, minute, min(second, 59), tzinfo=timezone.utc)
    except ValueError:
        return None
    return int(time.timestamp() - 3600 * zone - math.copysign(60 * zone_minutes, zone))


class Asset(NamedTuple):
    """A raster file. `url` is empty if it has no http address; the scaling is None where the item states none."""

    key: str
    url: str
    file: str
    requester_pays: bool
    common_name: str
    scale: float | None
    offset: float | None
    nodata: float | None


@dataclass(frozen=True, eq=False)
class Item:
    """A STAC item. `assets` has its rasters, each band's finest GeoTIFF before its other copies."""

    id: str
    collection: str
    time: int
    properties: Mapping[str, Any]
    geometry: Mapping[str, Any]
    assets: tuple[Asset, ...]

    def text(self, *keys: str) -> str:
        """The first of these properties that it has."""
        return next((str(self.properties[key]) for key in keys if self.properties.get(key)), "")

    @property
    def names(self) -> str:
        """Its id, product URI and file names, one per line: any of them may identify the product."""
        return "\n".join([self.id, self.text("s2:product_uri"), *(asset.file for asset in self.assets)])

    @property
    def cloud(self) -> float:
        return _number(self.properties.get("eo:cloud_cover")) or 0.0

    @property
    def baseline(self) -> str:
        """Sentinel-2's processing baseline, such as 0400; empty if it is not known."""
        stated = re.fullmatch(r"(\d\d?)\.(\d\d)", self.text("s2:processing_baseline", "processing:version"))
        found = stated or re.search(r"_N(\d\d)(\d\d)_R\d{3}_", " ".join([self.names, *(a.url for a in self.assets)]))
        return found[1].zfill(2) + found[2] if found else ""

    @property
    def version(self) -> tuple[str, int, bool, str]:
        """A sort key, greater for a later processing. Ties go to Earth Search's Collection 1, whose offset is surer."""
        made = self.text("s2:generation_time", "processing:datetime", "odc:processing_datetime", "created")
        return self.baseline, seconds_of(made) or 0, "-c1-" in self.collection, self.id


def read_item(feature: Any, base: str = "") -> Item | None:
    """The item of a GeoJSON feature; None if it has no id or no time. `base` is the URL that it came from."""
    feature = as_dict(feature)
    properties = as_dict(feature.get("properties"))
    time = seconds_of(properties.get("datetime") or properties.get("start_datetime"))
    if time is None or not feature.get("id"):
        return None
    own = (link.get("href") for link in map(as_dict, as_list(feature.get("links"))) if link.get("rel") == "self")
    base = str(next(own, base))
    found = (_asset(key, as_dict(asset), properties, base) for key, asset in as_dict(feature.get("assets")).items())
    assets = sorted(filter(None, found), key=lambda a: (not a.url, a.file.lower().endswith(".jp2"), _metres(a.key)))
    collection = str(feature.get("collection") or properties.get("odc:product") or "")
    return Item(str(feature["id"]), collection, time, properties, as_dict(feature.get("geometry")), tuple(assets))


def _metres(key: str) -> int:
    return int(found[1]) if (found := re.search(r"_(\d{1,3})m$", key)) else 0


def _asset(key: str, asset: dict[str, Any], properties: dict[str, Any], base: str) -> Asset | None:
    href = str(asset.get("href", ""))
    file = href.partition("?")[0].rpartition("/")[2]
    is_raster = _RASTER_TYPE.match(str(asset["type"])) if asset.get("type") else re.search(r"(?i)\.(tiff?|jp2)$", file)
    if not is_raster or _PICTURES & {key, *map(str, as_list(asset.get("roles")))}:
        return None
    copies = [asset, *map(as_dict, as_dict(asset.get("alternate")).values())]
    pays = [bool(copy.get("storage:requester_pays", properties.get("storage:requester_pays"))) for copy in copies]
    urls = [_web_address(str(copy.get("href", "")), base) for copy, paid in zip(copies, pays) if not paid]
    url = next(filter(None, urls), "")

    band, older, optical = (
        as_dict(next(iter(as_list(asset.get(k))), {})) for k in ("bands", "raster:bands", "eo:bands")
    )

    def stated(name: str, short: str) -> float | None:
        numbers = map(_number, (band.get(name), asset.get(name), older.get(short), properties.get(name)))
        return next((each for each in numbers if each is not None and (short == "nodata" or math.isfinite(each))), None)

    scaling = stated("raster:scale", "scale") or None, stated("raster:offset", "offset"), stated("nodata", "nodata")
    common_name = str(band.get("eo:common_name") or optical.get("common_name") or "")
    paid = not url and (any(pays) or href.startswith("s3://usgs-landsat"))
    return Asset(key, url, file, paid, common_name, *scaling)


def _web_address(href: str, base: str) -> str:
    """`href` as an absolute URL; empty for a local path, a GDAL path and any scheme but http and https."""
    try:
        url = href if href.startswith("/vsi") else urljoin(base, href)
    except ValueError:
        return ""
    return url if href and re.match(r"https?://", url) else ""
