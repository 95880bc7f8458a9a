"""The client for asyncio."""

import asyncio
import contextlib
from typing import Self

from streamsense.stream.client import BaseClient
from streamsense.stream.messages import State


class AsyncClient(BaseClient):
    """Says which channels of one sensor are idle now, as `Client` does, but its `wait_for_change` is awaited.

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

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()
