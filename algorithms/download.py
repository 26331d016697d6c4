"""Scenes from a STAC catalogue, cropped to an area."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterAuthConfig, QgsProcessingParameterFolderDestination
from qgis.core import QgsProcessingParameterString as Text

from ..core.model import work
from ..geodata.products.collections import COLLECTIONS
from ..geodata.stac.download import Download, DownloadRequest
from ..geodata.stac.search import catalogue_of
from .shared.base import PREPARE, Algorithm, Arguments
from .shared.inputs import area_of, date_text, declare_place, extent_of, joined_text
from .shared.network import QgisTransport
from .shared.outputs import open_outputs


class DownloadScenes(Algorithm):
    key = "download"
    title = "Download from a catalogue"
    section = PREPARE
    summary = (
        "Fetches Sentinel-2, Landsat, HLS or MODIS for an area and a period, with no account. It crops only the bands "
        "that are needed, skips scenes that are all cloud there, and makes a folder that every algorithm reads as it "
        "is. A rerun fetches only what is missing."
    )
    use_when = "a farm, a town or a park, for which whole scenes would be gigabytes each."
    avoid_when = "areas wider than about 50 km at 10 m, or catalogues that bill for their files."
    keywords = ("download", "stac", "catalog", "cog", "planetary computer", "earth search", "sentinel", "landsat")

    def declare(self) -> None:
        self.add(
            Text("CATALOG", "Catalogue", COLLECTIONS[0].catalogue),
            "planetary-computer, earth-search, the address of any other STAC API, or a file with a saved search (an "
            "ItemCollection).",
            advanced=False,
        )
        self.add(
            Text("COLLECTION", "Collection", optional=True),
            "Such as sentinel-2-l2a, landsat-c2-l2 or modis-13Q1-061; or several, separated by commas. MODIS is "
            "Terra's, unless it ends in /aqua. Empty for all of a saved search.",
            advanced=False,
        )
        self.add_text(
            "VARIABLE",
            "Variable, band or index",
            "An index such as NDVI, a common name such as red or lst, or an asset's key; or several, separated by "
            "commas. Its bands and their quality layer are fetched. Empty for the product's main variable or bands.",
            advanced=False,
        )
        declare_place(
            self,
            "Polygons, in any CRS; the rectangle round them is fetched. Give this or the extent.",
            "The rectangle to fetch, widened to whole pixels; in degrees unless it names a CRS.",
        )
        self.add_number(
            "MAX_CLOUD",
            "Most cloud in a scene (%)",
            "Scenes that the catalogue calls cloudier are left out. A cloudy scene may be clear over a small area.",
            100,
            minimum=0,
            maximum=100,
        )
        self.add(
            QgsProcessingParameterAuthConfig("AUTHCFG", "Login", optional=True),
            "A login that is saved in QGIS. It is sent only to the host in its Resource field or, if that is empty, to "
            "the catalogue's. The built-in catalogues need none.",
        )
        self.add(
            QgsProcessingParameterFolderDestination("OUTPUT_FOLDER", "Output folder"),
            "The folder for the cropped scenes; it is made if need be. Give the same one again to add dates or bands.",
            advanced=False,
        )
        self.add_number_output("DATES", "Dates in the folder")
        self.add_number_output("FAILED", "Dates that could not be fetched")

    def execute(self, arguments: Arguments) -> dict[str, Any]:
        # There is no file to reserve, but this registers the run, so that unloading the plugin stops it.
        open_outputs(arguments)
        folder = arguments.destination("OUTPUT_FOLDER") or ""
        tally = download_of(arguments).fetch(folder)
        work.note(
            f"{folder} has {tally.kept:,} of them, {tally.new:,} new; {tally.overcast:,} are cloud, snow or empty over "
            f"the area, and {len(tally.failures):,} could not be fetched."
        )
        return {"OUTPUT_FOLDER": folder, "DATES": tally.kept, "FAILED": len(tally.failures)}


def download_of(arguments: Arguments) -> Download:
    cloud = arguments.number("MAX_CLOUD")
    request = DownloadRequest(
        arguments.text("CATALOG"),
        joined_text(arguments, "COLLECTION"),
        extent_of(arguments),
        area_of(arguments),
        date_text(arguments, "FIRST_DATE"),
        date_text(arguments, "LAST_DATE"),
        joined_text(arguments, "VARIABLE"),
        100 if cloud is None else cloud,
    )
    return Download(request, QgisTransport(arguments.text("AUTHCFG"), catalogue_of(request.catalog).address))
