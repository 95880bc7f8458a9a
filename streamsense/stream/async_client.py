"""The client for asyncio."""

import asyncio
import contextlib
from collections.abc import Coroutine, Generator
from typing import Any, Self

from streamsense.stream.asking import Clearance
from streamsense.stream.client import BaseClient
from streamsense.stream.control_link import Exchange, Result, Wait
from streamsense.stream.messages import State


class _Unanswered(Coroutine[Any, Any, Clearance]):
    """The coroutine of `clear`. A plain one is true, so `if client.clear(...)` would transmit without an `await`."""

    def __init__(self, answer: Coroutine[Any, Any, Clearance]) -> None:
        self._answer = answer

    def __bool__(self) -> bool:
        self._answer.close()
        raise TypeError("`clear` has not been answered. Write `if await client.clear(...)`.")

    def __await__(self) -> Generator[Any, None, Clearance]:
        return self._answer.__await__()

    def send(self, value: Any) -> Any:
        return self._answer.send(value)

    def throw(self, *exception: Any) -> Any:
        return self._answer.throw(*exception)

    def close(self) -> None:
        self._answer.close()


class AsyncClient(BaseClient):
    """Says which channels of one sensor are idle now, as `Client` does, but all that waits for the sensor is awaited.

    The queries stay plain calls: a coroutine is true, so `if client.is_idle(0)` would transmit on a forgotten `await`.
    """

    async def wait_for_change(self, timeout: float | None = None) -> list[State]:
        """Wait for channels that changed or expired since the last call, and return their states as they are now.

        A channel that has changed back is included. The list is empty if nothing changes in `timeout` seconds.
        Cancelling the wait loses no change.
        """
        loop = asyncio.get_running_loop()
        woken = asyncio.Event()
        changes: list[State] = []

        def wake() -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(woken.set)

        for seconds in self._waits(timeout, wake, changes):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await woken.wait()
            woken.clear()
        return changes

    def clear(
        self, channel: int | str, duration: float | str, *, timeout: float | str | None = None
    ) -> Coroutine[Any, Any, Clearance]:
        """Have the sensor listen from now for `duration`, and say whether the channel or the label was idle throughout.

        The answer is false in any doubt, and after `timeout`, which is 2 s more than the duration by default.
        """
        return _Unanswered(_carry_out(self._clearing(channel, duration, timeout)))

    async def transmit(self, start: float, stop: float, channel: int | str | None = None) -> None:
        """Declare a transmission of your own, in Unix times. Raises InputError or RunError unless it was noted."""
        await _carry_out(self._declaring(start, stop, channel))

    async def cancel(self, channel: int | str | None = None, start: float | None = None) -> None:
        """End the transmissions that were declared with this channel and this start, or all of them."""
        await _carry_out(self._cancelling(channel, start))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()


async def _carry_out(exchange: Exchange[Result]) -> Result:
    """Run an exchange to its end in the event loop. Cancelling that closes its connection."""
    with contextlib.closing(exchange):
        while True:
            try:
                wait = next(exchange)
            except StopIteration as end:
                return end.value
            await _until_ready(wait)


async def _until_ready(wait: Wait) -> None:
    """Wait for the socket's descriptor, which becomes readable whenever its events may have changed."""
    loop = asyncio.get_running_loop()
    changed = asyncio.Event()
    descriptor = wait.socket.fileno()
    loop.add_reader(descriptor, changed.set)
    try:
        if not wait.socket.poll(0, wait.event):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait.milliseconds / 1000):
                    await changed.wait()
    finally:
        loop.remove_reader(descriptor)
