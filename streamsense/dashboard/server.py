"""The web server: the page, its summary, /metrics and /healthz."""

import asyncio
import secrets
import socket
import time
from collections.abc import Iterable
from http import HTTPStatus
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
from streamsense.dashboard.history.keeper import Keeper
from streamsense.dashboard.history.recorder import Recorder
from streamsense.dashboard.history.routes import HistoryRoutes
from streamsense.dashboard.metrics import Metrics
from streamsense.dashboard.spectra import Spectra
from streamsense.dashboard.trace import STEP
from streamsense.dashboard.view import view
from streamsense.stream.expiry import Now
from streamsense.stream.messages import to_json

MAX_CONNECTIONS = 200
_NO_COLUMN = -(2**31)  # as the last column that a page has, if it has none of ours


def serve(listener: socket.socket, feed: Feed, keeper: Keeper, hosts: Iterable[str] = ()) -> None:
    """Serve the feed's board, in the main thread, until SIGINT or SIGTERM, which is then raised again.

    keeper: of the history.
    hosts:  the names to answer to, beside loopback and the address that a request came to.
    """
    recorder = Recorder(keeper.add, Now.read())
    feed.board.witness = recorder
    config = uvicorn.Config(
        guarded(_application(HistoryRoutes(recorder, keeper), feed), hosts),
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
    try:
        asyncio.run(_serve_and_read(uvicorn.Server(config), listener, feed))
    finally:
        recorder.flush()


async def _serve_and_read(server: uvicorn.Server, listener: socket.socket, feed: Feed) -> None:
    """Run the server and the feed on one loop. If the feed fails, the server stops and the feed's error is raised."""

    def stop_serving(_reading: asyncio.Task[None]) -> None:
        server.should_exit = True

    reading = asyncio.create_task(feed.run())
    reading.add_done_callback(stop_serving)
    await server.serve([listener])
    if reading.done():
        reading.result()


def _application(history: HistoryRoutes, feed: Feed) -> Starlette:
    answers = _Answers(feed.board, feed.spectra)
    files = StaticFiles(directory=Path(__file__).with_name("static"), html=True)
    return Starlette(
        routes=[
            Route("/view", answers.summary),
            Route("/spectra", answers.spectra),
            Route("/metrics", answers.metrics),
            Route("/healthz", answers.health),
            *history.routes(),
            Mount("/", files),
        ]
    )


class _Answers:
    """The routes that read the board. They are coroutines so that they run on the feed's thread, and need no lock."""

    def __init__(self, board: Board, spectra: Spectra) -> None:
        self._board = board
        self._spectra = spectra
        self._boot = secrets.token_hex(4)  # by which a page shows that its column and version came from this process

    async def summary(self, request: Request) -> Response:
        """Answer at the next change of state, or after one column. Nothing is queued for a page that does not ask."""
        start = time.monotonic()
        query = request.query_params
        try:
            seen = int(query.get("column", "0"))
            version = int(query.get("version", "0"))
        except ValueError:
            return PlainTextResponse("column and version must be whole numbers.\n", HTTPStatus.BAD_REQUEST)

        if query.get("boot") == self._boot:
            while version == self._board.version and time.monotonic() - start < STEP:
                await asyncio.sleep(TURN)
        else:
            seen = _NO_COLUMN
        now = Now.read()
        self._board.review(now)
        body = view(self._board, now, seen) | {"boot": self._boot, "waited": now.monotonic - start}
        return Response(to_json(body), media_type="application/json")

    async def spectra(self, request: Request) -> Response:
        try:
            seen = int(request.query_params.get("serial", "0"))
        except ValueError:
            return PlainTextResponse("serial must be a whole number.\n", HTTPStatus.BAD_REQUEST)
        body = self._spectra.answer(request.query_params.get("boot"), seen, Now.read())
        return Response(to_json(body), media_type="application/json")

    async def metrics(self, request: Request) -> Response:
        now = Now.read()
        self._board.review(now)
        return Response(generate_latest(Metrics(self._board, now)), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    async def health(self, request: Request) -> Response:
        """All is well if as many sensors are heard as there are endpoints, and none has fallen silent."""
        heard = self._board.heard(Now.read())
        silent = sorted(self._board.sensors.keys() - heard)
        ok = len(heard) >= self._board.endpoints and not silent
        body = {"ok": ok, "endpoints": self._board.endpoints, "heard": heard, "silent": silent}
        return JSONResponse(body, HTTPStatus.OK if ok else HTTPStatus.SERVICE_UNAVAILABLE)
