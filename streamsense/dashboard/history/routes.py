"""The routes of the history: /history for the page, and /history/events.csv and /history/bins.csv."""

import re
import sqlite3
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from http import HTTPStatus
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from streamsense.dashboard.history.event_list import MAX_LISTED, event_list
from streamsense.dashboard.history.export import bins_csv, events_csv
from streamsense.dashboard.history.keeper import Answer, Keeper, UnavailableError
from streamsense.dashboard.history.overview import overview
from streamsense.dashboard.history.recorder import Recorder
from streamsense.dashboard.history.records import SECOND, SPANS, Span
from streamsense.stream.messages import to_json

_LISTED = 100  # rows of events, unless more are asked for
_MAX_QUESTIONS = 16  # that wait at once, which leaves most connections to the live states
_EVER = -(2**62)  # a time before any other, in milliseconds


class HistoryRoutes:
    """Coroutines, so that they run on the recorder's thread. They leave all reading to the keeper's."""

    def __init__(self, recorder: Recorder, keeper: Keeper) -> None:
        self._recorder = recorder
        self._keeper = keeper
        self._questions = 0
        self._began = recorder.time / SECOND

    def routes(self) -> list[Route]:
        return [
            Route("/history", self._summary),
            Route("/history/events.csv", self._events),
            Route("/history/bins.csv", self._bins),
        ]

    async def _summary(self, request: Request) -> Response:
        span = _span(request)
        skip = _number(request, "skip") or 0
        limit = min(_number(request, "events") or _LISTED, MAX_LISTED)
        channel = _number(request, "channel")
        now = self._catch_up()

        def read(database: sqlite3.Connection) -> bytes:
            events = event_list(database, span.start(now), now, limit, channel) | {"most": MAX_LISTED}
            return to_json(overview(database, span, now, skip) | {"events": events} | self._condition())

        return Response(await self._ask(read), media_type="application/json")

    async def _events(self, request: Request) -> Response:
        now = self._catch_up()
        start = _export_start(request, now)
        return await self._csv("events", lambda database: events_csv(database, start, now))

    async def _bins(self, request: Request) -> Response:
        now = self._catch_up()
        start = _export_start(request, now)
        width = _span(request).width
        return await self._csv("bins", lambda database: bins_csv(database, width, start, now))

    async def _csv(self, name: str, export: Callable[[sqlite3.Connection], Iterator[str]]) -> Response:
        """A download. If the history fails midway the connection is broken, so that no part passes for the whole."""
        pieces = await self._ask(export)

        def read_piece(_database: sqlite3.Connection) -> str:
            return next(pieces, "")

        heading = await self._ask(read_piece)
        first_rows = await self._ask(read_piece)  # read now, while a failure can still be put into words
        headers = {"Content-Disposition": f'attachment; filename="streamsense-{name}.csv"'}
        body = _stream(heading + first_rows, lambda: self._keeper.ask(read_piece))
        return StreamingResponse(body, headers=headers, media_type="text/csv")

    def _catch_up(self) -> int:
        """Hand all that is recorded to the keeper, and give the Unix time in milliseconds that it reaches."""
        self._recorder.flush()
        return self._recorder.time

    async def _ask(self, question: Callable[[sqlite3.Connection], Answer]) -> Answer:
        if self._questions >= _MAX_QUESTIONS:
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, "The history has too many readers. Try again later.\n")
        self._questions += 1
        try:
            return await self._keeper.ask(question)
        except UnavailableError as error:
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, f"{error}\n") from None
        finally:
            self._questions -= 1

    def _condition(self) -> dict[str, Any]:
        keeper = self._keeper
        return {
            "began": self._began,
            "on_disk": keeper.path is not None,
            "size": keeper.size,
            "trouble": keeper.trouble,
            "behind": None if keeper.behind is None else keeper.behind / SECOND,
        }


async def _stream(piece: str, following: Callable[[], Awaitable[str]]) -> AsyncIterator[str]:
    while piece:
        yield piece
        piece = await following()


def _span(request: Request) -> Span:
    name = request.query_params.get("span", "hour")
    if name not in SPANS:
        raise HTTPException(HTTPStatus.BAD_REQUEST, f"span must be one of {', '.join(SPANS)}.\n")
    return SPANS[name]


def _export_start(request: Request, now: int) -> int:
    span = _span(request)
    return _EVER if "all" in request.query_params else span.start(now)


def _number(request: Request, name: str) -> int | None:
    text = request.query_params.get(name)
    if text is None:
        return None
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise HTTPException(HTTPStatus.BAD_REQUEST, f"{name} must be a whole number of up to nine digits.\n")
    return int(text)
