"""The web server: the page, its summary, /metrics and /healthz."""

import asyncio
import secrets
import socket
import time
from collections.abc import Iterable
from pathlib import Path

import uvicorn
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from streamsense.dashboard.board import Board
from streamsense.dashboard.feed import TURN, Feed
from streamsense.dashboard.guard import guarded
from streamsense.dashboard.metrics import Metrics
from streamsense.dashboard.trace import STEP
from streamsense.dashboard.view import view
from streamsense.stream.expiry import Now
from streamsense.stream.messages import to_json

MAX_CONNECTIONS = 200


def serve(listener: socket.socket, feed: Feed, hosts: Iterable[str] = ()) -> None:
    """Until SIGINT or SIGTERM, which is then raised again."""
    config = uvicorn.Config(
        guarded(_application(feed.board), hosts),
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )

    async def both() -> None:
        server = uvicorn.Server(config)
        reading = asyncio.create_task(feed.run())
        reading.add_done_callback(lambda _: setattr(server, "should_exit", True))
        await server.serve([listener])
        if reading.done():
            reading.result()

    asyncio.run(both())


def _application(board: Board) -> Starlette:
    boot = secrets.token_hex(4)

    async def summary(request: Request) -> Response:
        """Answers at the next change of state, or after one column. Nothing is queued for a page that does not ask."""
        start, query = time.monotonic(), request.query_params
        try:
            seen, version = (int(query.get(name, "0")) for name in ("column", "version"))
        except ValueError:
            return PlainTextResponse("column and version must be whole numbers.\n", 400)
        known = query.get("boot") == boot
        while known and version == board.version and time.monotonic() - start < STEP:
            await asyncio.sleep(TURN)
        board.review(now := Now.read())
        body = view(board, now, seen if known else -(2**31)) | {"boot": boot, "waited": now.monotonic - start}
        return Response(to_json(body), media_type="application/json")

    async def metrics(request: Request) -> Response:
        board.review(now := Now.read())
        return Response(generate_latest(Metrics(board, now)), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    async def health(request: Request) -> Response:
        now = Now.read()
        heard = sorted(name for name, sensor in board.sensors.items() if sensor.is_heard(now))
        silent = sorted(board.sensors.keys() - heard)
        ok = len(heard) >= board.endpoints and not silent
        return JSONResponse(
            {"ok": ok, "endpoints": board.endpoints, "heard": heard, "silent": silent}, 200 if ok else 503
        )

    files = StaticFiles(directory=Path(__file__).with_name("static"), html=True)
    routes = [Route("/view", summary), Route("/metrics", metrics), Route("/healthz", health)]
    return Starlette(routes=[*routes, Mount("/", files)])
