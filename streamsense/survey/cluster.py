"""Tasks on Dask: a few at a time, on local processes or on the user's cluster."""

import contextlib
import logging
import os
import pkgutil
import queue
import re
import secrets
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster

from streamsense import __version__
from streamsense.errors import InputError, RunError
from streamsense.survey.ledger import Task
from streamsense.survey.task import Job, Result, survey_recording

log = logging.getLogger(__name__)

_CONNECT, _NO_WORKERS = 10, 120  # seconds to wait
_LOCAL = {
    "distributed.scheduler.allowed-failures": 0,  # `results` tries again, and knows better whom to blame
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # it would map every block's memory anew
    "logging": dict.fromkeys(("distributed", "distributed.client", "tornado", "asyncio"), "critical"),
}


def scheduler_address(text: str) -> str:
    match = re.fullmatch(r"((?:tcp|tls)://)?([\w.-]+|\[[\da-f:]+\])(?::(\d{1,5}))?/?", text.strip().lower())
    if not match or not 0 < int(port := match[3] or 8786) < 65536:
        raise InputError(
            f"--scheduler cannot be {text[:80]!r}. Give a Dask scheduler's address, as in tcp://HOST:8786."
        )
    return f"{match[1] or 'tcp://'}{match[2]}:{port}"


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int, paths: Sequence[Path]) -> Iterator[Any]:
    """A client of that scheduler, whose workers must see `paths`, or else of so many new processes on loopback."""
    for name in "distributed", "distributed.client", "tornado", "asyncio":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="distributed")
    with contextlib.ExitStack() as stack:
        if scheduler:
            try:
                client = stack.enter_context(Client(scheduler, timeout=_CONNECT, set_as_default=False))
            except (OSError, TypeError, RuntimeError):
                raise RunError(
                    f"No Dask scheduler answers at {scheduler}. Check the address, and that `dask scheduler` runs."
                ) from None
            _check_cluster(client, paths)
        else:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            stack.enter_context(dask.config.set(_LOCAL | {"temporary-directory": scratch}))
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # else it takes port 8787, dashboard or not
                silence_logs=logging.CRITICAL,
                memory_limit=0,  # pages of a mapped recording would count against it
                preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],  # Ctrl-C is for us
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        yield client


def _check_cluster(client: Any, paths: Sequence[Path]) -> None:
    """With functions of the standard library, which run where streamsense is missing."""
    question = pkgutil.resolve_name, "streamsense.survey.task:streamsense.__version__"  # loads all that a task needs
    versions = client.run(*question, on_error="return")
    try:
        versions["the scheduler"] = client.run_on_scheduler(*question)
    except ImportError:
        versions["the scheduler"] = None
    for who, version in versions.items():
        if version != __version__ and not isinstance(version, OSError):  # one that has just gone does no harm
            has = f"streamsense {version}" if isinstance(version, str) else "no streamsense that can survey"
            raise RunError(f"In the cluster, {who} has {has}. Install {__version__} there, with the extra `survey`.")
    for path in paths:
        for worker, exists in client.run(os.path.exists, str(path), on_error="ignore").items():
            if not exists:
                raise RunError(f"The worker {worker} has no {path}. Every worker needs the files at the same paths.")


def results(client: Any, tasks: Iterator[Task], job: Job) -> Iterator[tuple[Task, Result]]:
    """As they finish. All tasks that a dead worker held are suspects, and each is tried once more, alone."""
    running: dict[Any, Task] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    suspects: list[Task] = []
    threads, alone = _Threads(client), False

    def submit(task: Task) -> None:
        future = client.submit(survey_recording, task.path, task.size, job, key=f"survey-{secrets.token_hex(16)}")
        running[future] = task
        future.add_done_callback(finished.put)

    while True:
        most = 2 * max(1, threads.count())
        if not running and (alone := bool(suspects)):
            submit(suspects.pop())
        while not (alone or suspects) and len(running) < most and (task := next(tasks, None)):
            if task.problem:
                yield task, Result(task.problem)
            else:
                submit(task)
        if not running:
            return
        try:
            future = finished.get(timeout=1)
        except queue.Empty:
            continue
        task = running.pop(future)
        try:
            result = _fetch(future, threads)
        except KilledWorker:
            if not alone:
                suspects.append(task)
                continue
            result = Result(f"{task.path} killed each worker that read it. Try `streamsense detect` on it.")
        except (CancelledError, OSError):
            raise _lost() from None
        except RunError:
            raise
        except Exception as error:  # the task itself raises nothing, so it did not start
            result = Result(f"A worker could not start: {error!r}. Install streamsense {__version__} with `survey`.")
        finally:
            future.release()
        yield task, result


def _fetch(future: Any, threads: "_Threads") -> Result:
    """A result dies with its worker, and is then made again, if there is a worker left."""
    while True:
        with contextlib.suppress(TimeoutError):
            return future.result(timeout=_NO_WORKERS)
        threads.count()


def _lost() -> RunError:
    return RunError("The Dask scheduler has gone. What is done is kept: run the same command again to go on.")


class _Threads:
    """How many tasks the cluster can run at once, asked once a second at most."""

    def __init__(self, client: Any) -> None:
        self._client, self._count, self._asked, self._seen = client, -1, -1.0, time.monotonic()

    def count(self) -> int:
        if (now := time.monotonic()) - self._asked < 1:
            return self._count
        if self._client.status != "running":
            raise _lost()
        try:
            count = sum(self._client.nthreads().values())
        except (OSError, CancelledError):
            raise _lost() from None
        if not count and self._count < 0:
            log.warning("The scheduler has no workers. Waiting up to %d s for one.", _NO_WORKERS)
        self._count, self._asked, self._seen = count, now, now if count else self._seen
        if now - self._seen > _NO_WORKERS:
            raise RunError(
                f"There has been no worker for {_NO_WORKERS} s. What is done is kept: start some, and run again."
            )
        return count
