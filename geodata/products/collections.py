"""The built-in STAC catalogues, and the collections that Repair a Series offers from them."""

from __future__ import annotations

from typing import NamedTuple

from .indices import INDICES


class Catalogue(NamedTuple):
    """`address` is the root of an API, or a saved search.

    A file whose address fits the pattern `signed` needs a token from `tokens`, which takes that pattern's groups.
    """

    name: str
    address: str
    signed: str = ""
    tokens: str = ""


PLANETARY_COMPUTER = Catalogue(
    "planetary-computer",
    "https://planetarycomputer.microsoft.com/api/stac/v1",
    r"https://([a-z0-9]+)\.blob\.core\.windows\.net/([a-z0-9-]+)/",
    "https://planetarycomputer.microsoft.com/api/sas/v1/token/{0}/{1}",
)
EARTH_SEARCH = Catalogue("earth-search", "https://earth-search.aws.element84.com/v1")
#: CATALOG takes their names, which are released and never change.
CATALOGUES = (PLANETARY_COMPUTER, EARTH_SEARCH)


class Collection(NamedTuple):
    """`ids` is what COLLECTION takes, and `variables` are the usual choices of VARIABLE, the most usual first."""

    title: str
    catalogue: str
    ids: str
    variables: tuple[str, ...]


_OPTICAL = (*INDICES, "red,green,blue", "blue,green,red,nir,swir1,swir2")
_PLANETARY, _TEMPERATURES = PLANETARY_COMPUTER.name, ("lst", "lst_night")
COLLECTIONS = (
    Collection("Sentinel-2, 10 m", _PLANETARY, "sentinel-2-l2a", _OPTICAL),
    # Each of these two collections lacks scenes that the other has.
    Collection("Sentinel-2 from Earth Search, 10 m", EARTH_SEARCH.name, "sentinel-2-c1-l2a,sentinel-2-l2a", _OPTICAL),
    Collection("Landsat 4 to 9, 30 m", _PLANETARY, "landsat-c2-l2", (*_OPTICAL, "lst")),
    Collection("Landsat and Sentinel-2 harmonised (HLS), 30 m", _PLANETARY, "hls2-s30,hls2-l30", _OPTICAL),
    Collection("MODIS vegetation indices, 16 days, 250 m", _PLANETARY, "modis-13Q1-061", ("NDVI", "EVI")),
    Collection("MODIS reflectance, 8 days, 500 m", _PLANETARY, "modis-09A1-061", _OPTICAL),
    Collection("MODIS surface temperature, 8 days, 1 km", _PLANETARY, "modis-11A2-061", _TEMPERATURES),
    Collection("MODIS surface temperature, daily, 1 km", _PLANETARY, "modis-11A1-061", _TEMPERATURES),
    Collection("MODIS leaf area, 8 days, 500 m", _PLANETARY, "modis-15A2H-061", ("LAI", "FPAR")),
    Collection("MODIS snow cover, daily, 500 m", _PLANETARY, "modis-10A1-061", ("snow_cover",)),
)
