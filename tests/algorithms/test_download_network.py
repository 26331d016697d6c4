"""`download` when the server is slow, busy, broken or dishonest. Every address is on 127.0.0.1."""

import asyncio
import json
import threading
import time
from collections import Counter
from email.utils import formatdate
from functools import partial

import pytest
from qgis.core import QgsApplication, QgsAuthMethodConfig, QgsProcessingException, QgsProcessingFeedback
from stac_support import CORNER, Catalogue

from rastermend.algorithms.shared import network
from rastermend.geodata.products.collections import Catalogue as Entry
from rastermend.geodata.stac import client, search

DAYS = [f"2023-06-{day:02}" for day in (1, 6, 11, 16, 21)]


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(client, "PAUSES", (0.01,) * 5)
    with Catalogue() as server:
        for day in DAYS:
            server.sentinel(day)
        yield server


@pytest.fixture
def download(run, server, tmp_path):
    return partial(run, "download", **server.request(), OUTPUT_FOLDER=tmp_path / "scenes")


def failing(part, times, status, content=b"", **headers):
    counts = Counter()

    def meddle(request):
        counts[request.path] += 1
        return (status, content, headers) if part in request.path and counts[request.path] <= times else None

    return meddle


def files_of(folder):
    return sorted(path.name for path in (folder / "scenes").iterdir())


@pytest.mark.parametrize("paging", ["post", "merge", "header", "get", "items"])
def test_every_form_of_paging(server, download, paging):
    server.paging = paging
    assert download()["DATES"] == 5


def test_pages_that_are_too_large_are_asked_for_in_smaller_ones(server, download):
    server.meddle = lambda request: (502, b"", {}) if b'"limit": 100' in request.body else None
    assert download()["DATES"] == 5


@pytest.mark.parametrize("form", ["seconds", "date", "text"])
def test_a_busy_server_is_waited_for_as_long_as_it_asks(server, download, form):
    headers = {"seconds": {"Retry-After": 1}, "date": {"Retry-After": formatdate(time.time() + 2.5, usegmt=True)}}
    server.meddle = failing("/1/B04", 1, 429, {"message": "Try again in 1 seconds."}, **headers.get(form, {}))
    assert download()["DATES"] == 5
    refused, again = server.requests_for("/1/B04")[:2]
    assert again.time - refused.time > 0.9


@pytest.mark.parametrize(
    ("status", "content", "headers", "tries", "words"),
    [
        (404, b"", {}, 1, "HTTP error 404 Not Found"),
        (503, b"", {}, 6, "HTTP error 503"),
        (429, b"", {"Retry-After": 86400}, 1, "HTTP error 429"),
        (200, b"<html>Log in</html>", {}, 1, "no GeoTIFF"),
        (200, b"II*\0\x08\0\0\0\x09\0", {}, 1, "damaged"),
        (200, b"II*\0", {"Content-Length": 900}, 3, "the connection failed"),
        (206, b"II*\0", {"Content-Range": "bytes 5-8/900"}, 1, "other bytes"),
        (302, b"", {"Location": "/1/B04.tif"}, 6, "redirects again and again"),
        (302, b"", {"Location": "file:///a.tif"}, 1, "not a public http"),
    ],
)
def test_a_dead_file_is_named_and_its_date_left_out(
    server, download, run, tmp_path, status, content, headers, tries, words
):
    server.meddle = failing("/1/B04", 99, status, content, **headers)
    result = download()
    assert (result["DATES"], result["FAILED"], len(server.requests_for("/1/B04"))) == (4, 1, tries)
    assert "B04.tif of S2A_MSIL2A_20230606" in run.warnings[0] and words in run.warnings[0]
    assert [name for name in files_of(tmp_path) if "20230606" in name or name[0] == "."] == []
    run("stack", INPUT=tmp_path / "scenes", OUTPUT=tmp_path / "out.tif")
    assert "could not be downloaded (S2A_MSIL2A_20230606" in run.warnings[0]

    server.meddle = lambda request: None
    assert download()["DATES"] == 5
    run("stack", INPUT=tmp_path / "scenes", OUTPUT=tmp_path / "out.tif")
    assert not any("download" in warning for warning in run.warnings)


def test_a_file_that_is_cut_short_on_the_server_gives_no_zeros(server, download, run):
    server.files["/1/B04.tif"] = server.files["/1/B04.tif"][:-400]
    assert download(EXTENT="501500,501900,4998100,4998500 [EPSG:32633]")["FAILED"] == 1
    assert "cut short" in run.warnings[0]


def test_a_date_with_one_dead_tile_is_left_out_whole(server, download, tmp_path):
    for day in DAYS[:2]:
        server.sentinel(day, tile="33TXK", corner=(CORNER[0] + 1800, CORNER[1]))
    server.meddle = failing("/6/B04", 99, 404)
    download(EXTENT="501600,502200,4999000,4999200 [EPSG:32633]", LAST_DATE=DAYS[1])
    assert {name[11:19] for name in files_of(tmp_path) if name.endswith(".tif")} == {"20230601"}


def test_a_silent_server_times_out(server, download, run, monkeypatch):
    monkeypatch.setattr(network, "STALL_SECONDS", 0.7)
    released = threading.Event()
    server.meddle = lambda request: "/1/B04" in request.path and released.wait(30) and None
    assert download()["FAILED"] == 1 and "was silent" in run.warnings[0]
    released.set()


def test_cancelling_does_not_wait_for_the_server_and_keeps_whole_dates(server, download, tmp_path):
    feedback, released = QgsProcessingFeedback(), threading.Event()

    def meddle(request):
        if "/4/B04" in request.path:
            while len(list(tmp_path.glob("scenes/*.tif"))) < 8:
                time.sleep(0.01)
            feedback.cancel()
            request.outlasted = released.wait(30)

    server.meddle = meddle
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        download(feedback=feedback)
    assert not hasattr(server.requests_for("/4/B04")[0], "outlasted")
    released.set()
    assert len(files_of(tmp_path)) == 9 and "download.json" in files_of(tmp_path)


def test_a_folder_that_cannot_be_written_is_named(download, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(QgsProcessingException, match=r"cannot be written \(Not a directory\); give OUTPUT_FOLDER"):
        download(OUTPUT_FOLDER=tmp_path / "file" / "scenes")


def test_no_connection_is_one_sentence(download, tmp_path):
    with Catalogue() as gone:
        pass
    with pytest.raises(QgsProcessingException, match=r"could not be reached, as the connection was refused; check"):
        download(CATALOG=f"{gone.url}/?key=hidden")
    assert list(tmp_path.iterdir()) == []


def test_tokens_are_shared_renewed_and_never_shown(server, download, run, tmp_path, monkeypatch):
    entry = Entry("signed", server.url, rf"{server.url}/\d+/()", server.url + "/token{0}")
    monkeypatch.setattr(search, "CATALOGUES", (entry,))
    issued = []

    def meddle(request):
        if request.path == "/token":
            issued.append(f"secret{len(issued)}")
            # The first is about to run out, and the second is withdrawn on the way.
            end = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + (30 if len(issued) == 1 else 2700)))
            return 200, {"token": f"sig={issued[-1]}", "msft:expiry": end}, {}
        if "/4/B04" in request.path:
            return 404, b"", {}
        refused = ".tif" in request.path and request.query.get("sig") in (None, "secret1" * ("B04" in request.path))
        return (403, b"", {}) if refused else None

    server.meddle = meddle
    assert (download(CATALOG="signed")["DATES"], len(issued)) == (4, 3)
    written = b"".join(path.read_bytes() for path in (tmp_path / "scenes").iterdir())
    assert b"secret" not in written and "secret" not in " ".join(run.log)


def test_a_login_goes_only_to_its_own_host_also_through_redirects(server, download):
    manager = QgsApplication.authManager()
    if manager.isDisabled() or not manager.setMasterPassword("made up", True):
        pytest.skip("this QGIS cannot store logins")
    with Catalogue() as other:
        other.files = server.files
        server.items[0]["assets"]["red"]["href"] = f"{other.url}/0/B04.tif"
        server.meddle = failing("/1/B04", 99, 302, Location=f"{other.url}/1/B04.tif")
        for resource, folder in (("", "scenes"), (other.url, "again")):
            login = QgsAuthMethodConfig("Basic")
            login.setName(folder)
            login.setUri(resource)
            login.setConfigMap({"username": "ana", "password": "secret"})
            manager.storeAuthenticationConfig(login)
            server.asked, other.asked = [], []
            assert (
                download(AUTHCFG=login.id(), **({"OUTPUT_FOLDER": "TEMPORARY_OUTPUT"} if resource else {}))["DATES"]
                == 5
            )
            given = [{"Authorization" in request.headers for request in each.asked} for each in (server, other)]
            assert given == [{not resource}, {bool(resource)}]


def test_assets_that_are_no_plain_web_rasters_are_not_opened(server, download, run, tmp_path):
    (own := tmp_path / "private.tif").write_bytes(server.files["/0/B04.tif"])
    for item, href in zip(server.items, (own.as_uri(), f"/vsicurl/{server.url}/1/B04.tif", "s3://bucket/B04.tif")):
        item["assets"]["red"]["href"] = href
    server.files["/3/B04.tif"] = f'<VRTDataset rasterXSize="9" rasterYSize="9"><SourceFilename>{own}'.encode()
    assert (download()["DATES"], len(run.warnings)) == (1, 4)
    server.items[4]["assets"]["red"]["href"] = str(own)
    (tmp_path / "saved.json").write_text(json.dumps(server.items[4]))
    with pytest.raises(QgsProcessingException, match="no http or https address"):
        download(CATALOG=tmp_path / "saved.json", OUTPUT_FOLDER=tmp_path / "other")


def test_no_name_in_an_item_leads_out_of_the_folder(server, download, tmp_path):
    for item, name in zip(
        server.items, ("../../up_L2A", "..\\..\\up", "/up", "C:up%n", "LC08_L2SP_190028_20230621/../../up")
    ):
        item.update(id=name, collection="../../c", assets={"../../red": item["assets"]["red"]})
        item["properties"]["grid:code"] = "../../t"
    (tmp_path / "saved.json").write_text(json.dumps({"features": server.items}))
    folder = tmp_path / "a" / "b" / "c"
    assert (
        download(CATALOG=tmp_path / "saved.json", COLLECTION="", VARIABLE="../../red", OUTPUT_FOLDER=folder)["DATES"]
        == 5
    )
    assert {path.parent for path in tmp_path.rglob("*.tif")} == {folder}


def test_requester_pays_is_refused_with_the_free_alternative(server, download):
    for item in server.items:
        item["properties"]["storage:requester_pays"] = True
    with pytest.raises(QgsProcessingException, match=r"requester-pays.*planetary-computer"):
        download()
    assert server.requests_for(".tif") == []


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [("MOST_PAGES", 2, "more than 2 pages"), ("MOST_ITEMS", 3, "more than 3 scenes")],
)
def test_a_search_has_limits(download, monkeypatch, limit, value, words):
    monkeypatch.setattr(search, limit, value)
    with pytest.raises(QgsProcessingException, match=words):
        download()


@pytest.mark.parametrize(
    ("page", "words"),
    [
        (lambda s: {"features": s.items, "links": [{"rel": "next", "href": "/search?again"}]}, "round in a circle"),
        (lambda s: {"features": s.items, "links": [{"rel": "next", "href": "http://localhost:1/"}]}, "another host"),
        (lambda s: b" " * (client.MOST_JSON_BYTES + 2**20), "larger than 64 MB"),
        (lambda s: b"[" * 10**5, "no STAC document"),
        (lambda s: {"features": 5}, "no list of STAC items"),
        (lambda s: {"features": [None, 7, {"id": "a", "properties": {"datetime": "2023-02-31"}}]}, "has no scene"),
    ],
)
def test_a_senseless_answer_ends_the_search(server, download, page, words):
    server.meddle = lambda request: (200, page(server), {}) if request.path == "/search" else None
    with pytest.raises(QgsProcessingException, match=words):
        download()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "127.1", "0x7f000001", "[::1]"])
def test_a_public_catalogue_cannot_send_requests_to_this_computer(host):
    async def transport(request):
        sent.append(request)

    sent, public = [], Entry("made up", "https://catalogue.invalid/v1")
    with pytest.raises(client.FetchError, match="not a public"):
        asyncio.run(client.Client(transport, public).file(client.Request(f"http://{host}/a.tif")))
    assert sent == []
