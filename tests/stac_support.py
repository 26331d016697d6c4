"""A made-up STAC catalogue with its images on 127.0.0.1, which can misbehave as public ones do."""

import json
import re
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
from osgeo import gdal, gdal_array

from rastermend.geodata.alignment import transform_points, wkt_of

SIDE, CORNER, GEOTIFF = 192, (500000, 5000000), "image/tiff; application=geotiff; profile=cloud-optimized"
#: Pixels 100 to 139 of each image, in both directions.
EXTENT = "501000,501400,4998600,4999000 [EPSG:32633]"
NIR = 0.4


def image_bytes(values, size=10, corner=CORNER, crs="EPSG:32633", driver="COG", options=("BLOCKSIZE=128",)):
    image, path = gdal_array.OpenArray(values), f"/vsimem/{uuid.uuid4().hex}.{'jp2' if 'JP2' in driver else 'tif'}"
    image.SetGeoTransform((corner[0], size, 0, corner[1], 0, -size))
    image.SetProjection(wkt_of(crs))
    gdal.GetDriverByName(driver).CreateCopy(path, image, options=list(options)).FlushCache()
    file = gdal.VSIFOpenL(path, "rb")
    content = bytes(gdal.VSIFReadL(1, gdal.VSIStatL(path).size, file))
    gdal.VSIFCloseL(file)
    gdal.Unlink(path)
    return content


def outline(corner, metres, crs="EPSG:32633"):
    x, y = corner[0] + metres * np.array([0.0, 0, 1, 1, 0]), corner[1] - metres * np.array([0.0, 1, 1, 0, 0])
    ring = np.column_stack(transform_points(x, y, wkt_of(crs), wkt_of("EPSG:4326")))
    return {"type": "Polygon", "coordinates": [ring.tolist()]}


class Catalogue(ThreadingHTTPServer):
    """It ignores every filter. `paging` is post, merge, get, header or items.

    `meddle(request)` may answer in its place with (status, content, headers). `asked` has every request.
    """

    daemon_threads, request_queue_size = True, 64

    def __init__(self, paging="post", delay=0.0):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.paging, self.delay, self.page_size = f"http://127.0.0.1:{self.server_port}", paging, delay, 2
        self.items, self.files, self.asked, self.meddle = [], {}, [], lambda request: None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client may hang up."""

    def request(self):
        """The usual parameters of `download`."""
        return {"CATALOG": self.url, "COLLECTION": "sentinel-2-l2a", "EXTENT": EXTENT, "VARIABLE": "red"}

    def requests_for(self, part):
        return [request for request in self.asked if part in request.path]

    def add(self, name, when, files, geometry=None, collection="sentinel-2-l2a", scaling=None, **properties):
        """`files` has each asset's file name and bytes, and `scaling` some assets' raster:bands."""
        assets = {}
        for key, (file, content) in files.items():
            self.files[path := f"/{len(self.items)}/{file}"] = content
            assets[key] = {"href": self.url + path, "type": "image/jp2" if file.endswith("jp2") else GEOTIFF}
            assets[key].update({"raster:bands": [scaling[key]]} if key in (scaling or {}) else {})
        item = {"type": "Feature", "stac_version": "1.0.0", "id": name, "collection": collection, "links": []}
        geometry = geometry or outline(CORNER, 10 * SIDE)
        self.items.append(
            {**item, "geometry": geometry, "assets": assets, "properties": {"datetime": when, **properties}}
        )
        return self.items[-1]

    def sentinel(self, day, red=0.1, *, baseline="05.00", shifted=True, classes=4, tile="33TWK", version=0, **more):
        """`more` has `corner`, `crs`, `stated` (the offset in raster:bands), `hour` and the item's properties."""
        place = {"corner": more.pop("corner", CORNER), "crs": more.pop("crs", "EPSG:32633")}
        classes = np.broadcast_to(np.uint8(classes), (SIDE // 2, SIDE // 2)).copy()
        files, seen = {"scl": ("SCL.tif", image_bytes(classes, 20, **place))}, classes.repeat(2, 0).repeat(2, 1) > 0
        for key, file, level in (("blue", "B02", 0.03), ("red", "B04", red), ("nir", "B08", NIR)):
            stored = np.uint16(np.rint(1e4 * np.where(classes.repeat(2, 0).repeat(2, 1) == 9, 0.6, level)))
            files[key] = f"{file}.tif", image_bytes(np.uint16(seen * (stored + 1000 * shifted)), **place)
        stated = more.pop("stated", None)
        scaling = {key: {"scale": 1e-4, "offset": stated} for key in ("blue", "red", "nir") if stated is not None}
        name, when = f"S2A_{tile}_{day.replace('-', '')}_{version}_L2A", f"{day}T{more.pop('hour', '10:00')}:00Z"
        about = {"platform": "sentinel-2a", **({"s2:processing_baseline": baseline} if baseline else {}), **more}
        return self.add(name, when, files, outline(place["corner"], 10 * SIDE, place["crs"]), scaling=scaling, **about)

    def farm(self, day, step):
        """Fields that green one after another, under a cloud that moves on with each `step`."""
        rows, cols = np.indices((SIDE, SIDE))
        peak = (rows // 14 * 5 + cols // 18 * 3) % 7 + 4
        red = (
            0.22 - 0.18 * np.exp(-(((step - peak) / 4) ** 2)) + np.random.default_rng(step).normal(0, 0.002, peak.shape)
        )
        cloud = np.hypot(rows - 85, cols - 40 - 37 * step % 80) < 17
        return self.sentinel(day, red, classes=np.where(cloud[::2, ::2], 9, 4))

    def root(self):
        search = {"rel": "search", "method": "GET" if self.paging == "get" else "POST", "href": f"{self.url}/search"}
        links = [{"rel": "data", "href": f"{self.url}/collections"}, *([] if self.paging == "items" else [search])]
        return {"type": "Catalog", "links": links}

    def page(self, request):
        query = {**request.query, **json.loads(request.body or "{}")}
        # What the first request asked must reach every later one.
        assert "bbox" in query and "datetime" in query
        start = int(request.headers.get("Next-Page") or query.get("token", 0))
        after, here = start + self.page_size, self.url + request.path
        link = {
            "post": {"method": "POST", "href": here, "body": {**query, "token": after}},
            "merge": {"method": "POST", "href": "/search", "body": {"token": after}, "merge": True},
            "header": {"method": "POST", "href": here, "headers": {"Next-Page": str(after)}, "merge": True},
        }.get(self.paging, {"href": f"{here}?{urlencode({**query, 'token': after})}"})
        return {"type": "FeatureCollection", "features": self.items[start:after], "links": [{"rel": "next", **link}]}

    def answer(self, request):
        path, known = request.path, {item["collection"] for item in self.items}
        if path in self.files:
            content, span = self.files[path], re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("Range", ""))
            if not span:
                return 200, content, {}
            first, last = int(span[1]), min(int(span[2]), len(content) - 1)
            return 206, content[first : last + 1], {"Content-Range": f"bytes {first}-{last}/{len(content)}"}
        if path == "/search" or path.endswith("/items"):
            return 200, self.page(request), {}
        documents = {"/": self.root(), "/collections": {"collections": [{"id": name} for name in known]}}
        documents.update({f"/collections/{name}": {"id": name, "license": "CC-BY-4.0"} for name in known})
        return (200, documents[path], {}) if path in documents else (404, b"", {})


class Asked:
    def __init__(self, handler):
        parts = urlsplit(handler.path)
        self.path, self.query, self.headers = parts.path, dict(parse_qsl(parts.query)), handler.headers
        self.body, self.time = handler.rfile.read(int(handler.headers.get("Content-Length", 0))), time.monotonic()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.asked.append(request := Asked(self))
        time.sleep(self.server.delay)
        status, content, headers = self.server.meddle(request) or self.server.answer(request)
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        request.sent = len(content)
        self.send_response(status)
        for key, value in {"Content-Length": len(content), **headers}.items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(content)

    def do_POST(self):
        self.do_GET()
