"""Refuses requests that another site could have made a browser send, and all that are not GET."""

from collections.abc import Iterable
from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamsense.dashboard.address import host_name

_LOOPBACK = {"localhost", "127.0.0.1", "::1"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def guarded(app: ASGIApp, hosts: Iterable[str]) -> ASGIApp:
    """Wrap an application so that it sees only the requests that are allowed, and every response has _HEADERS.

    hosts: the names to answer to, beside loopback and the address that a request came to.
    """
    named = set(hosts)

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = _refusal(scope, named)
        responder = app if refusal is None else refusal
        await responder(scope, receive, send_with_headers)

    return guard


def _refusal(scope: Scope, named: set[str]) -> ASGIApp | None:
    """The response that refuses a request, or None if the request is allowed."""
    headers = Headers(scope=scope)
    host = headers.get("host", "").lower()
    own_address, _port = scope["server"]
    if host_name(host) not in {*_LOOPBACK, *named, own_address}:
        return PlainTextResponse("This host name is not allowed. Name it with --allow-host.\n", HTTPStatus.FORBIDDEN)
    if "origin" in headers:
        _scheme, _, origin = headers["origin"].lower().partition("://")
        if origin != host and host_name(origin) not in named:
            return PlainTextResponse("Requests from other sites are not allowed.\n", HTTPStatus.FORBIDDEN)
    if scope["method"] != "GET":
        return PlainTextResponse("The dashboard is read-only.\n", HTTPStatus.METHOD_NOT_ALLOWED, {"Allow": "GET"})
    return None
