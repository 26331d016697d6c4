"""Requests through QGIS's own network manager, and so with the user's proxy, certificates and saved logins."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress
from typing import Any

from qgis.core import QgsApplication, QgsAuthMethodConfig, QgsNetworkAccessManager
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QUrl
from qgis.PyQt.QtNetwork import QNetworkReply, QNetworkRequest

from ...core.model import work
from ...core.model.errors import InputError
from ...geodata.stac.client import ConnectionFailed, FetchError, Request, Response, origin_of

#: A request fails after this long without a byte.
STALL_SECONDS = 30.0
_POLL_SECONDS = 0.004
_Error = QNetworkReply.NetworkError
_CAUSES = {
    _Error.HostNotFoundError: "its host was not found",
    _Error.ConnectionRefusedError: "the connection was refused",
    _Error.SslHandshakeFailedError: "its certificate is not trusted",
    _Error.ProxyAuthenticationRequiredError: "the proxy asks for a login",
}


class QgisTransport:
    """An HTTP transport for one thread. The saved `login` is sent only to its Resource or, failing one, to `home`."""

    def __init__(self, login: str = "", home: str = "") -> None:
        self._login, self._own = login, None
        if login:
            saved = QgsAuthMethodConfig()
            if login not in QgsApplication.authManager().configIds():
                raise InputError(f"QGIS has no saved login '{login}'; choose one in AUTHCFG, or leave it empty.")
            QgsApplication.authManager().loadAuthenticationConfig(login, saved, False)
            self._own = origin_of(saved.uri() or home)

    async def __call__(self, request: Request) -> Response:
        # Creating an event loop also gives a Python thread the event dispatcher that Qt's network classes need.
        events = QEventLoop()
        manager, made = QgsNetworkAccessManager.instance(), self._prepared(request)
        reply = manager.get(made) if request.body is None else manager.post(made, request.body)
        # Time out before QGIS does, as its time-out would write the URL and its token to the log.
        patience = min(STALL_SECONDS, 0.0009 * QgsNetworkAccessManager.timeout() or STALL_SECONDS)
        try:
            received, last_byte_at = 0, time.monotonic()
            while not reply.isFinished():
                await asyncio.sleep(_POLL_SECONDS)
                events.processEvents()
                work.checkpoint()
                if reply.bytesAvailable() > request.most_bytes:
                    raise FetchError(f"its answer is larger than {request.most_bytes >> 20} MB")
                if reply.bytesAvailable() > received:
                    received, last_byte_at = reply.bytesAvailable(), time.monotonic()
                elif time.monotonic() - last_byte_at > patience and not reply.isFinished():
                    raise ConnectionFailed(f"the server was silent for {patience:.0f} s")
            return _response(reply)
        finally:
            reply.abort()
            # PyQt gets `destroyed` later, on the main thread, and would invalidate a new reply at the same address.
            with suppress(TypeError):
                reply.destroyed.disconnect()
            sip.delete(reply)

    def _prepared(self, request: Request) -> QNetworkRequest:
        made, attributes = QNetworkRequest(QUrl(request.url)), QNetworkRequest.Attribute
        for key, value in request.headers.items():
            if (key + value).isprintable() and key.lower() != "host":
                made.setRawHeader(key.encode(), value.encode())
        made.setAttribute(attributes.RedirectPolicyAttribute, QNetworkRequest.RedirectPolicy.ManualRedirectPolicy)
        # QGIS's disk cache would store the URL with its token, and does not handle range requests.
        made.setAttribute(attributes.CacheLoadControlAttribute, QNetworkRequest.CacheLoadControl.AlwaysNetwork)
        made.setAttribute(attributes.CacheSaveControlAttribute, False)
        if self._own and origin_of(request.url) == self._own:
            done, made = QgsApplication.authManager().updateNetworkRequest(made, self._login)
            if not done:
                raise InputError("The login in AUTHCFG could not be read; give QGIS its master password.")
        return made


def _response(reply: Any) -> Response:
    status = reply.attribute(QNetworkRequest.Attribute.HttpStatusCodeAttribute) or 0
    if reply.error() != _Error.NoError and (status < 300 or status == 407):
        # Qt's own message may contain the URL and its token.
        raise ConnectionFailed(_CAUSES.get(reply.error(), "the connection failed"))
    headers = {
        bytes(key).decode("latin-1").lower(): bytes(value).decode("latin-1") for key, value in reply.rawHeaderPairs()
    }
    return Response(status, headers, bytes(reply.readAll()))
