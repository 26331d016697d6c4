"""An HTTP client with retries, redirects and access tokens, over a transport that sends one request."""

from __future__ import annotations

import asyncio
import ipaddress
import json
import re
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from email.utils import parsedate_to_datetime
from http.client import responses
from typing import Any, NamedTuple
from urllib.parse import urljoin, urlsplit

from ...core.model import work
from ..products.collections import Catalogue
from .items import as_dict, seconds_of

MOST_JSON_BYTES = 64 * 2**20
#: The pauses in seconds before a request is sent again, unless the server asks for a longer one.
PAUSES = (0.5, 1, 2, 4, 8)
LONGEST_PAUSE = 120
_BUSY = (408, 429, 500, 502, 503, 504)
_MOST_REDIRECTS, _TRIES_UNANSWERED, _TOKEN_MARGIN = 5, 3, 60


class Request(NamedTuple):
    """A GET request, or a POST if it has a `body`. A response longer than `most_bytes` is aborted."""

    url: str
    headers: Mapping[str, str] = {}
    body: bytes | None = None
    most_bytes: int = MOST_JSON_BYTES


class Response(NamedTuple):
    """`headers` has lower-case keys."""

    status: int
    headers: Mapping[str, str]
    content: bytes


class FetchError(Exception):
    """A failed request. Its message follows the word "as" in a sentence. `status` is the HTTP status, or 0."""

    def __init__(self, cause: str, status: int = 0) -> None:
        super().__init__(cause)
        self.status = status


class ConnectionFailed(FetchError):
    """There is no connection, or it stalled or broke."""


#: Sends one request, and follows no redirect. Raises `FetchError`.
Transport = Callable[[Request], Awaitable[Response]]


def origin_of(url: str) -> tuple[str, str, int] | None:
    """The scheme, host and port of an http or https address; None for anything else."""
    try:
        parts = urlsplit(url)
        usual = {"http": 80, "https": 443}[parts.scheme]
        # Qt and Python would disagree on the host of an address with a backslash.
        return (parts.scheme, parts.hostname, parts.port or usual) if parts.hostname and "\\" not in url else None
    except (KeyError, ValueError):
        return None


def _is_private(host: str) -> bool:
    try:
        return not ipaddress.ip_address(host).is_global
    except ValueError:
        # Names without a dot count as private, as do short and hexadecimal spellings of an IP address.
        return "." not in host.rstrip(".") or bool(re.search(r"\.(?:localhost|\d+|0x\w+)\.?$", host))


class Client:
    def __init__(self, transport: Transport, catalogue: Catalogue) -> None:
        self.catalogue, self._transport = catalogue, transport
        self._tokens: dict[str, tuple[str, float]] = {}
        self._renewing: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        own = origin_of(catalogue.address)
        self._public = own is not None and not _is_private(own[1])

    async def json(self, request: Request) -> dict[str, Any]:
        try:
            found = json.loads((await self._with_retries(request)).content)
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict):
            raise FetchError("its answer is no STAC document")
        return found

    async def file(self, request: Request) -> Response:
        """Fetch a file, signing its URL with an access token if the catalogue needs one for it."""
        container = re.match(self.catalogue.signed, request.url) if self.catalogue.signed else None
        if not container:
            return await self._with_retries(request)
        source, bare = self.catalogue.tokens.format(*container.groups()), request.url.partition("?")[0]
        token = await self._token(source)
        try:
            return await self._with_retries(request._replace(url=f"{bare}?{token}"))
        except FetchError as error:
            if error.status not in (401, 403):
                raise
        # The token may have expired during the retries, or this computer's clock may be wrong.
        return await self._with_retries(request._replace(url=f"{bare}?{await self._token(source, refused=token)}"))

    async def _token(self, source: str, refused: str = "") -> str:
        async with self._renewing[source]:
            token, end = self._tokens.get(source, ("", 0.0))
            if token == refused or end - time.time() < _TOKEN_MARGIN:
                answer = await self.json(Request(source))
                token = str(answer.get("token", ""))
                self._tokens[source] = token, seconds_of(answer.get("msft:expiry")) or float("inf")
            return token

    async def _with_retries(self, request: Request) -> Response:
        for tries, pause in enumerate((*PAUSES, None), 1):
            try:
                response = await self._with_redirects(request)
            except ConnectionFailed:
                if pause is None or tries >= _TRIES_UNANSWERED:
                    raise
            else:
                if response.status in (200, 206):
                    return response
                pause = max(pause, _asked_pause(response)) if pause is not None else None
                if response.status not in _BUSY or pause is None or pause > LONGEST_PAUSE:
                    break
            await _wait(pause)
        text = f"the server answered with HTTP error {response.status} {responses.get(response.status, '')}"
        raise FetchError(text.strip(), response.status)

    async def _with_redirects(self, request: Request) -> Response:
        for _ in range(_MOST_REDIRECTS + 1):
            origin = origin_of(request.url)
            if origin is None or (self._public and _is_private(origin[1])):
                raise FetchError("its address is not a public http or https address")
            response = await self._transport(request)
            if response.status not in (301, 302, 303, 307, 308) or "location" not in response.headers:
                return response
            try:
                url = urljoin(request.url, response.headers["location"])
            except ValueError:
                url = ""
            if origin_of(url) != origin:
                # A paging link's headers may hold an API key, which must not go to another origin.
                plain = ("Range", "Accept-Encoding", "Content-Type")
                request = request._replace(headers={k: v for k, v in request.headers.items() if k in plain})
            request = request._replace(url=url, body=None if response.status == 303 else request.body)
        raise FetchError("it redirects again and again, perhaps to a login")


def _asked_pause(response: Response) -> float:
    """The seconds to wait: from Retry-After (seconds or a date), or from the text of Planetary Computer's response."""
    text = response.headers.get("retry-after", "").strip()
    try:
        if not text:
            message = str(as_dict(json.loads(response.content[:2000])).get("message"))
            return float(found[1]) if (found := re.search(r"(\d+) seconds", message)) else 0
        return float(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, TypeError, RecursionError):
        return 0


async def _wait(seconds: float) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        work.checkpoint()
        await asyncio.sleep(min(left, 0.1))
