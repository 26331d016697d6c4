"""Recorded answers of real catalogues, with every address rewritten to 127.0.0.1, through parsing and signing."""

import asyncio
import json
import re

import pytest

from rastermend.geodata.products.collections import PLANETARY_COMPUTER
from rastermend.geodata.stac import client, items, scenes
from support import ROOT

RECORDINGS = ROOT.parent / "shared" / "data" / "stac"
pytestmark = pytest.mark.skipif(not RECORDINGS.is_dir(), reason="needs the recordings in ../shared/data/stac")
LOOPBACK = "http://127.0.0.1:9/"


class Anywhere:
    def intersects(self, geometry):
        return True

    def within(self, geometries):
        return False


def recorded(name):
    return json.loads(re.sub(r"https?://", LOOPBACK, (RECORDINGS / name).read_text()))


def scenes_in(name):
    page = recorded(name)
    found = [items.read_item(feature) for feature in page.get("features", [page])]
    return [scene for own in scenes.passes_of(found, Anywhere(), 100) for scene in own]


@pytest.mark.parametrize(
    ("name", "variable", "scene", "keys"),
    [
        ("cdse/search-s2-2020-reprocessed", "NDMI", "S2B_MSIL2A_20200322T074609_T36NYH", "SCL_20m B08_10m B11_20m"),
        ("cdse/search-s2-2026", "NDVI", "S2C_MSIL2A_20260527T014651_T55WFR", "SCL_20m B08_10m B04_10m"),
        ("cmr/items-hls-l30-v1.5-2021", "NDVI", "HLS.L30.T", "Fmask B05 B04"),
        ("dea/item-ga-ls8c-ard-2020", "NDVI", "ga-ls8c-ard-3_20200525T233547", "nbart_nir nbart_red"),
        ("earth-search/item-v0-2020", "NDVI", "S2A_MSIL2A_20200714T115552_T28QCH", "SCL B08 B04"),
        ("earth-search/s2-c1-l2a-series-13TDE", "NBR", "S2", "scl nir swir22"),
        ("earth-search/search-cql2-ignored", "NDVI", "S2", "scl nir red"),
        ("planetary-computer/items-landsat-c2-l2", "NDVI,lst", "LC09_L2_090091_20250310", "qa_pixel nir08 red lwir11"),
        (
            "planetary-computer/items-modis-09A1-061",
            "red",
            "MYD09A1.A2025057.h35v10",
            "sur_refl_state_500m sur_refl_b01",
        ),
        ("planetary-computer/items-modis-10A1-061", "", "MYD10A1", "NDSI_Snow_Cover_Basic_QA NDSI_Snow_Cover"),
        ("planetary-computer/items-modis-11A1-061", "", "MYD11A1", "QC_Day LST_Day_1km"),
        ("planetary-computer/items-modis-11A2-061", "lst_night", "MYD11A2", "QC_Night LST_Night_1km"),
        ("planetary-computer/items-modis-13Q1-061", "", "MOD13Q1", "250m_16_days_pixel_reliability 250m_16_days_NDVI"),
        ("planetary-computer/items-modis-15A2H-061", "LAI", "MYD15A2H", "FparLai_QC FparExtra_QC Lai_500m"),
        ("planetary-computer/items-sentinel-1-rtc", "VV", "sentinel-1-rtc_20250311T044240", "vv"),
        ("planetary-computer/items-sentinel-2-l2a", "", "S2B", "SCL B02 B03 B04 B08 B11 B12"),
        *(
            (f"planetary-computer/{name}", "NDVI", "S2", "SCL B08 B04")
            for name in ("s2-l2a-series-35MNM", "search-s2-2019", "items-get-page1", "items-get-page2")
        ),
        *((f"planetary-computer/search-post-page{page}", "red", "S2A", "SCL B04") for page in (1, 2)),
        ("usgs/item-lc09-sr-2023", "NDVI", "LC09_L2_092068_20230607", "qa_pixel nir08 red"),
        ("usgs/item-le07-sr-2021", "NDMI", "LE07_L2_044033_20210329", "qa_pixel nir08 swir16"),
    ],
)
def test_each_scene_gives_the_right_assets(name, variable, scene, keys):
    found = scenes_in(f"{name}.json")
    assert found
    for each in found:
        bands = scenes.bands_for(each, variable.split(",") if variable else [])
        assert each.name.startswith(scene) and [band.key for band in bands] == keys.split()
        assert all(band.asset(each.items[0], each.product).url.startswith(LOOPBACK) for band in bands)


def test_versions_baselines_and_requester_pays():
    twice = [scene for scene in scenes_in("earth-search/search-cql2-ignored.json") if len(scene.items) > 1]
    assert twice and {scene.items[0].collection for scene in twice} == {"sentinel-2-c1-l2a"}
    assert scenes_in("cdse/search-s2-2020-reprocessed.json")[0].items[0].baseline == "0500"
    paid = {
        s.name[0]: {a.requester_pays for a in s.items[0].assets if a.key == "red"}
        for s in scenes_in("earth-search/search-s2-landsat-page1.json")
    }
    assert paid == {"S": {False}, "L": {True}}


def test_planetary_computers_files_get_the_token_of_their_container():
    async def transport(request):
        sent.append(request.url)
        return client.Response(200, {}, json.dumps({**token, "msft:expiry": "2200-01-01T00:00:00Z"}).encode())

    async def fetch_all():
        own = client.Client(
            transport, PLANETARY_COMPUTER._make(re.sub("https://", LOOPBACK, t) for t in PLANETARY_COMPUTER)
        )
        for name in ("items-sentinel-2-l2a", "search-s2-2019", "items-landsat-c2-l2", "items-modis-13Q1-061"):
            await own.file(client.Request(scenes_in(f"planetary-computer/{name}.json")[0].items[0].assets[0].url))

    sent, token = [], recorded("planetary-computer/sas-token.json")
    asyncio.run(fetch_all())
    containers = [url.partition("/token/")[2] for url in sent if "/token/" in url]
    assert containers == ["sentinel2l2a01/sentinel2-l2", "landsateuwest/landsat-c2", "modiseuwest/modis-061-cogs"]
    assert sum(url.endswith(f"?{token['token']}") for url in sent) == 4 and items.seconds_of(token["msft:expiry"])
