"""Rasters on a server of the test's own: what an address may hold, and what the server may answer."""

import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from raster_files import ramp, tiff

from rastermend.core.model.errors import without_secrets
from rastermend.geodata.reading.request import SeriesRequest
from rastermend.geodata.writing import lineage

TOKEN = "?st=2026-12-20T02%3A00%3A00Z&sv=2021-06-08&sig=SE/CRET"


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def send_head(self):
        return self.send_error(403) if "locked" in self.path else super().send_head()


@pytest.fixture
def address(tmp_path):
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "served"))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


def test_a_query_is_no_date_and_reaches_no_log_or_output(run, tmp_path, address):
    days = ["2020-01-01", "2020-01-04", "2020-01-09"]
    for day in days:
        tiff(tmp_path / "served" / day / "lst.tif", 290 + ramp() * int(day[-1]))
    paths = {name: tmp_path / "out" / file for name, file in (("OUTPUT", "a.nc"), ("REPORT", "a.html"))}
    run("smoother", INPUT=[f"{address}/{day}/lst.tif{TOKEN}" for day in days], **paths)
    assert "Dates: 3, 2020-01-01 to 2020-01-09" in "".join(run.log)
    assert "CRET" not in "".join(run.log)
    assert not any(b"CRET" in path.read_bytes() for path in (tmp_path / "out").iterdir())


@pytest.mark.parametrize("prefix", ["", "/vsicurl/"])
@pytest.mark.parametrize(("name", "cause"), [("locked", "HTTP error 403 Forbidden"), ("gone", "HTTP error 404")])
def test_an_http_error_is_named(run, tmp_path, address, prefix, name, cause):
    with pytest.raises(Exception, match=f"{name}.tif could not be fetched.*{cause}") as refusal:
        run("stack", INPUT=f"{prefix}{address}/{name}.tif{TOKEN}", OUTPUT=tmp_path / "a.tif")
    assert "CRET" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("https://me:word@host/a.tif?sig=1, and more", "https://host/a.tif, and more"),
        ('NETCDF:"/vsicurl/http://host/a.nc?k=1":t', 'NETCDF:"/vsicurl/http://host/a.nc":t'),
        ("/vsicurl?header.Key=1&url=http%3A%2F%2Fhost", "/vsicurl"),
        ("lst_200?.tif; is it an elevation raster?", "lst_200?.tif; is it an elevation raster?"),
        ("http://host/a.tif holds several images; is it one?", "http://host/a.tif holds several images; is it one?"),
    ],
)
def test_only_secrets_are_taken_out(text, plain):
    assert without_secrets(text) == plain


def test_addresses_are_neither_recorded_nor_followed(tmp_path):
    result, address = str(tmp_path / "out.tif"), "/vsicurl/https://example.org/a.tif"
    assert "example.org" not in str(lineage.record(result, SeriesRequest([address]), {}))
    assert "sources" not in str(lineage.record(result, SeriesRequest(["a.tif"], quality=[address]), {}))
    for source in (address, f'NETCDF:"{address}":v', "https://example.org/a.tif", "//server/share/a.tif", 5):
        assert not lineage.recorded_request(result, {"READING": json.dumps({"sources": [source]})}).sources
    for broken in ("{", "[]", '{"sources": "a", "scale": "x"}'):
        assert lineage.recorded_request(result, {"READING": broken}) == SeriesRequest([], harmonise=False)
    request = SeriesRequest(
        [f'NETCDF:"{tmp_path / "in" / "a.nc"}":lst', f'HDF5:"{tmp_path / "b.h5"}"://lst'], scale=0.02
    )
    assert lineage.recorded_request(result, lineage.record(result, request, {})) == request
