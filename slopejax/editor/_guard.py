"""Admit only requests that come from the editor's page, on this machine, with the secret token."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
"""These headers go on every response. They keep the page from loading anything from elsewhere, and
from passing on its address, which holds the token."""


class Guard:
    """ASGI middleware that refuses a request with the wrong host, origin or token.

    The token is the first part of every path. It is not a cookie, since a cookie would also be sent
    to other ports of this host.
    """

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app = app
        self._token = token.encode()
        self._hosts = f"127.0.0.1:{port}", f"localhost:{port}"

    def _fault(self, scope: Scope) -> str | None:
        """Return the reason to refuse a request, or None if it may pass."""
        headers = Headers(scope=scope)
        if (host := headers.get("host")) not in self._hosts:
            return "the Host is not this machine"
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "the request comes from another origin"
        token = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(token.encode(errors="replace"), self._token):
            return "the token is missing or wrong; open the address that `slopejax edit` printed"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        fault = self._fault(scope)
        app = PlainTextResponse(f"Refused: {fault}.", 403) if fault else self._app
        await app(scope, receive, with_headers)
