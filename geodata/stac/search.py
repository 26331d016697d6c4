"""Asking a catalogue for items, page by page, or reading them from a saved search."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import quote, urlencode, urljoin, urlsplit

from ...core.model import work
from ...core.model.errors import InputError, without_secrets
from .. import names
from ..products.collections import CATALOGUES, Catalogue
from .client import Client, ConnectionFailed, FetchError, Request, origin_of
from .items import Item, as_dict, as_list, read_item

MOST_PAGES, MOST_ITEMS, MOST_SAVED_BYTES = 1000, 10_000, 256 * 2**20
# A page of over 6 MB makes Earth Search fail, however often it is asked for.
_PAGE_SIZES = (100, 20)
_JSON = {"Content-Type": "application/json"}

#: West, south, east and north, in degrees.
Box = tuple[float, float, float, float]


def catalogue_of(text: str) -> Catalogue:
    """The catalogue that the parameter CATALOG names: a built-in one, a URL or a saved search."""
    text = text.strip().strip('"')
    for known in CATALOGUES:
        if text.lower().replace(" ", "-").replace("_", "-") == known.name or text.rstrip("/") == known.address:
            return known
    if not (origin_of(text) or os.path.isfile(text)):
        built_in = " or ".join(known.name for known in CATALOGUES)
        raise InputError(f"CATALOG '{text}' is no catalogue; give it {built_in}, an http address or a saved search.")
    return Catalogue(without_secrets(text) if origin_of(text) else os.path.basename(text), text)


class Search:
    """A STAC item search. After `items`, `licences` has the licence of each collection that the catalogue describes."""

    def __init__(self, client: Client, collections: Sequence[str]) -> None:
        self._client, self._collections, self._address = client, collections, client.catalogue.address
        self._found: dict[tuple[str, str], Item] = {}
        self.licences: dict[str, str] = {}

    async def items(self, boxes: Sequence[Box], start: int, end: int) -> list[Item]:
        """The items from `start` to before `end`, in seconds since 1970. Some may lie outside the `boxes`."""
        try:
            if origin_of(self._address):
                await self._ask(boxes, f"{_stamp(start)}/{_stamp(end - 1)}")
            else:
                self._read_saved()
        except ConnectionFailed as error:
            raise InputError(
                f"{self._client.catalogue.name} could not be reached, as {error}; check the connection, QGIS's proxy "
                "settings and CATALOG."
            ) from None
        except FetchError as error:
            fix = "give AUTHCFG a login for it" if error.status in (401, 403) else "check CATALOG and COLLECTION"
            raise InputError(f"{self._client.catalogue.name} could not be searched, as {error}; {fix}.") from None
        wanted = {"", *self._collections}
        chosen = [item for item in self._found.values() if not self._collections or item.collection in wanted]
        return [item for item in chosen if start <= item.time < end]

    def _read_saved(self) -> None:
        try:
            if os.path.getsize(self._address) > MOST_SAVED_BYTES:
                raise FetchError(f"it is larger than {MOST_SAVED_BYTES >> 20} MB")
            with open(self._address, "rb") as file:
                page = as_dict(json.load(file))
        except (OSError, ValueError, RecursionError):
            page = {}
        self._take(page, "")
        if _link(page, "next"):
            work.warn(f"{self._client.catalogue.name} is one page of a search, so CATALOG may lack some scenes.")
        # Its files need the tokens of the catalogue that it came from.
        links = [link for each in as_list(page.get("features")) or [page] for link in _links(as_dict(each), "root")]
        for known in CATALOGUES:
            if any(link["href"].rstrip("/") == known.address for link in links):
                self._client.catalogue = self._client.catalogue._replace(signed=known.signed, tokens=known.tokens)

    async def _ask(self, boxes: Sequence[Box], period: str) -> None:
        root = await self._client.json(Request(self._address))
        if root.get("type") in ("FeatureCollection", "Feature"):
            await self._pages(Request(self._address), root)
            return
        if not (_links(root, "search") or _links(root, "data")):
            raise FetchError("it is not the root of a STAC API")
        await self._describe_collections(root)
        for box in boxes:
            for size in _PAGE_SIZES:
                try:
                    for request in self._first_requests(root, box, period, size):
                        await self._pages(request)
                    break
                except FetchError as error:
                    if error.status not in (413, 500, 502) or size == _PAGE_SIZES[-1]:
                        raise

    def _collections_url(self, root: dict[str, Any], *parts: str) -> str:
        listing = _link(root, "data").get("href") or self._address.partition("?")[0].rstrip("/") + "/collections"
        return "/".join([self._same_host_url(self._address, listing).partition("?")[0].rstrip("/"), *map(quote, parts)])

    async def _describe_collections(self, root: dict[str, Any]) -> None:
        unknown = []
        for name in self._collections:
            try:
                about = await self._client.json(Request(self._collections_url(root, name)))
            except FetchError as error:
                unknown += [name] if error.status == 404 else []
                continue
            terms = (str(about.get("license") or ""), without_secrets(_link(about, "license").get("href", "")))
            self.licences[name] = " ".join(filter(None, terms))
        if unknown or not self._collections:
            try:
                listing = await self._client.json(Request(self._collections_url(root)))
            except FetchError:
                listing = {}
            offered = [str(as_dict(each).get("id")) for each in as_list(listing.get("collections"))]
            # Some servers describe no collection, and can be searched all the same.
            if offered or not self._collections:
                cause = f"has no collection '{unknown[0]}'" if unknown else "needs a collection"
                choice = f"one of {names.listed(offered, 30)}" if offered else "the id of one"
                raise InputError(f"{self._client.catalogue.name} {cause}; give COLLECTION {choice}.")

    def _first_requests(self, root: dict[str, Any], box: Box, period: str, size: int) -> list[Request]:
        links, query = _links(root, "search"), {"datetime": period, "limit": size}
        if posted := [link for link in links if str(link.get("method")).upper() == "POST"]:
            body = {"collections": list(self._collections), "bbox": box, **query}
            return [Request(self._same_host_url(self._address, posted[0]["href"]), _JSON, json.dumps(body).encode())]
        query["bbox"] = ",".join(map(repr, box))
        if links:
            url = self._same_host_url(self._address, links[0]["href"])
            return [Request(_with_query(url, {"collections": ",".join(self._collections), **query}))]
        return [Request(_with_query(self._collections_url(root, name, "items"), query)) for name in self._collections]

    async def _pages(self, request: Request, page: dict[str, Any] | None = None) -> None:
        sent: list[Request] = []
        while len(sent) < MOST_PAGES:
            page = page or await self._client.json(request)
            sent.append(request)
            self._take(page, request.url)
            if not ((link := _link(page, "next")) and page.get("features")):
                return
            request, page = self._next(request, link), None
            if request in sent:
                raise FetchError("its pages go round in a circle")
        raise _too_many(f"{MOST_PAGES:,} pages")

    def _next(self, last: Request, link: dict[str, Any]) -> Request:
        headers = {str(key): str(value) for key, value in as_dict(link.get("headers")).items()}
        body = as_dict(link.get("body"))
        if link.get("merge"):
            headers, body = {**last.headers, **headers}, {**json.loads(last.body or "{}"), **body}
        url = self._same_host_url(last.url, link["href"])
        if str(link.get("method")).upper() == "POST":
            return Request(url, {**headers, **_JSON}, json.dumps(body).encode())
        return Request(url, headers)

    def _same_host_url(self, base: str, href: str) -> str:
        """A link's absolute URL, which must be on the catalogue's host. Behind a proxy, a server may drop its https."""
        try:
            parts, own = urlsplit(urljoin(base, href)), urlsplit(self._address)
        except ValueError:
            raise FetchError("one of its links is no address") from None
        if parts.hostname != own.hostname:
            raise FetchError("its links lead to another host")
        return parts._replace(scheme=own.scheme, netloc=own.netloc).geturl()

    def _take(self, page: dict[str, Any], url: str) -> None:
        features = [page] if page.get("type") == "Feature" else page.get("features")
        if not isinstance(features, list):
            raise FetchError("it gave no list of STAC items")
        for feature in features:
            work.checkpoint()
            if item := read_item(feature, url):
                self._found[item.collection, item.id] = item
            else:
                work.warn(f"{self._client.catalogue.name} lists items with no id or no time, which are left out.")
        if len(self._found) > MOST_ITEMS:
            raise _too_many(f"{MOST_ITEMS:,} scenes")


def _too_many(limit: str) -> InputError:
    return InputError(f"The search gives more than {limit}; make EXTENT smaller, or FIRST_DATE to LAST_DATE shorter.")


def _links(document: dict[str, Any], relation: str) -> list[dict[str, Any]]:
    links = map(as_dict, as_list(document.get("links")))
    return [link for link in links if link.get("rel") == relation and isinstance(link.get("href"), str)]


def _link(document: dict[str, Any], relation: str) -> dict[str, Any]:
    return next(iter(_links(document, relation)), {})


def _with_query(url: str, query: dict[str, Any]) -> str:
    return url + ("&" if "?" in url else "?") + urlencode(query)


def _stamp(seconds: int) -> str:
    return f"{(datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat()}Z"
