"""Tasks on a Dask cluster: a few at a time, and once more if their worker dies."""

import contextlib
import logging
import math
import queue
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from distributed import KilledWorker

from streamsense import __version__
from streamsense.errors import RunError
from streamsense.survey.ledger import Task
from streamsense.survey.task import Job, Result, survey_recording

log = logging.getLogger(__name__)

_TASKS_A_THREAD = 2  # one that runs, and one that is ready to
_POLL_SECONDS = 1  # between questions to the scheduler about its workers
_NO_WORKER_SECONDS = 120  # for which a cluster may have no worker


def results(client: Any, tasks: Iterator[Task], job: Job) -> Iterator[tuple[Task, Result]]:
    """Yield each task with its result, as they finish. A cluster that has gone raises RunError."""
    return _Dispatcher(client, tasks, job).results()


class _Dispatcher:
    """Keeps a cluster busy, from the thread that reads the results.

    All the tasks that a dead worker held are suspects, and each is tried once more, alone. One that kills its worker
    then has failed.
    """

    def __init__(self, client: Any, tasks: Iterator[Task], job: Job) -> None:
        self._client = client
        self._tasks = tasks
        self._job = job
        self._capacity = _Capacity(client)
        self._running: dict[Any, Task] = {}  # by future
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()  # of futures, which Dask's own thread puts in
        self._suspects: list[Task] = []
        self._trying_a_suspect = False

    def results(self) -> Iterator[tuple[Task, Result]]:
        while True:
            yield from self._top_up()
            if not self._running:
                return
            try:
                future = self._finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            task = self._running.pop(future)
            result = self._result_of(task, future)
            if result is None:
                self._suspects.append(task)
            else:
                yield task, result

    def _top_up(self) -> Iterator[tuple[Task, Result]]:
        """Submit as many tasks as may run now, and yield the failure of each that is known not to be able to run."""
        most = _TASKS_A_THREAD * max(1, self._capacity.threads())
        if not self._running:
            self._trying_a_suspect = bool(self._suspects)
            if self._trying_a_suspect:
                self._submit(self._suspects.pop())
        if self._trying_a_suspect or self._suspects:
            return
        while len(self._running) < most:
            task = next(self._tasks, None)
            if task is None:
                return
            if task.problem:
                yield task, Result(task.problem)
            else:
                self._submit(task)

    def _submit(self, task: Task) -> None:
        key = f"survey-{secrets.token_hex(16)}"  # a new one each time, so that Dask reuses no earlier outcome
        future = self._client.submit(survey_recording, task.path, task.size, self._job, key=key)
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def _result_of(self, task: Task, future: Any) -> Result | None:
        """Give the result of a finished future, or None if its worker died and the task may not be to blame."""
        try:
            return self._fetch(future)
        except KilledWorker:
            if not self._trying_a_suspect:
                return None
            return Result(f"{task.path} killed each worker that read it. Try `streamsense detect` on it.")
        except (CancelledError, OSError):
            raise _scheduler_gone() from None
        except RunError:
            raise
        except Exception as error:  # the task itself raises nothing, so it did not start
            return Result(f"A worker could not start: {error!r}. Install streamsense {__version__} with `survey`.")
        finally:
            future.release()

    def _fetch(self, future: Any) -> Result:
        """Wait for a future's result. One that died with its worker is made again, if there is a worker left."""
        while True:
            with contextlib.suppress(TimeoutError):
                return future.result(timeout=_NO_WORKER_SECONDS)
            self._capacity.threads()  # raises if there has been no worker for too long


class _Capacity:
    """Knows how many tasks the cluster can run at once, and asks the scheduler once a second at most."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads: int | None = None  # until the first answer
        self._last_asked = -math.inf
        self._last_had_a_worker = time.monotonic()

    def threads(self) -> int:
        """Give the workers' threads in all. Raise RunError if the scheduler has gone, or has long had no worker."""
        now = time.monotonic()
        if self._threads is not None and now - self._last_asked < _POLL_SECONDS:
            return self._threads

        threads = self._ask()
        if threads:
            self._last_had_a_worker = now
        elif self._threads is None:
            log.warning("The scheduler has no workers. Waiting up to %d s for one.", _NO_WORKER_SECONDS)
        self._threads = threads
        self._last_asked = now
        if now - self._last_had_a_worker > _NO_WORKER_SECONDS:
            raise RunError(
                f"There has been no worker for {_NO_WORKER_SECONDS} s. What is done is kept: start some, and run again."
            )
        return threads

    def _ask(self) -> int:
        if self._client.status != "running":
            raise _scheduler_gone()
        try:
            return sum(self._client.nthreads().values())
        except (OSError, CancelledError):
            raise _scheduler_gone() from None


def _scheduler_gone() -> RunError:
    return RunError("The Dask scheduler has gone. What is done is kept: run the same command again to go on.")
