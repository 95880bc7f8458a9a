"""Refuses requests that another site could have made a browser send, and all that are not GET."""

from collections.abc import Iterable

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
    """hosts: names to answer to, beside loopback and the address that a request came to."""
    named = set(hosts)

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (_refusal(scope, named) or app)(scope, receive, send_with_headers)

    return guard


def _refusal(scope: Scope, named: set[str]) -> ASGIApp | None:
    headers = Headers(scope=scope)
    host = headers.get("host", "").lower()
    if host_name(host) not in {*_LOOPBACK, *named, scope["server"][0]}:
        return PlainTextResponse("This host name is not allowed. Name it with --allow-host.\n", 403)
    if "origin" in headers:
        origin = headers["origin"].lower().partition("://")[2]
        if origin != host and host_name(origin) not in named:
            return PlainTextResponse("Requests from other sites are not allowed.\n", 403)
    if scope["method"] != "GET":
        return PlainTextResponse("The dashboard is read-only.\n", 405, {"Allow": "GET"})
    return None
