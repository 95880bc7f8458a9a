"""A Dask client: of local processes that are started for the survey, or of the user's cluster."""

import contextlib
import logging
import os
import pkgutil
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from streamsense import __version__
from streamsense.errors import InputError, RunError
from streamsense.onebit.compiling import notices

_ADDRESS = re.compile(r"(?P<scheme>(?:tcp|tls)://)?(?P<host>[\w.-]+|\[[\da-f:]+\])(?::(?P<port>\d{1,5}))?/?")
_DEFAULT_PORT = 8786
_MAX_PORT = 65535
_CONNECT_SECONDS = 10

_DASK_LOGGERS = ("distributed", "distributed.client", "tornado", "asyncio")
_LOCAL_CONFIG = {
    "distributed.scheduler.allowed-failures": 0,  # `dispatch` tries again, and knows better whom to blame
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # it would map every block's memory anew
    "logging": dict.fromkeys(_DASK_LOGGERS, "critical"),
}
# Reaching the version through the task's module loads all that a task needs.
_VERSION_NAME = "streamsense.survey.task:streamsense.__version__"


def scheduler_address(text: str) -> str:
    """Give the whole address that the text of --scheduler means. It may leave out the scheme and the port."""
    match = _ADDRESS.fullmatch(text.strip().lower())
    if match:
        scheme = match["scheme"] or "tcp://"
        port = match["port"] or _DEFAULT_PORT
        if 1 <= int(port) <= _MAX_PORT:
            return f"{scheme}{match['host']}:{port}"
    raise InputError(f"--scheduler cannot be {text[:80]!r}. Give a Dask scheduler's address, as in tcp://HOST:8786.")


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int, paths: Sequence[Path]) -> Iterator[Any]:
    """Yield a client of the scheduler at that address, whose workers must see `paths`.

    With no address, it is a client of `workers` new processes on loopback, which end when the context does.
    """
    for name in _DASK_LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="distributed")
    if scheduler:
        with _remote_client(scheduler) as client:
            _check_cluster(client, paths)
            yield client
    else:
        with _local_cluster(workers) as cluster, Client(cluster, set_as_default=False) as client:
            client.forward_logging(notices.name)
            yield client


def _remote_client(scheduler: str) -> Any:
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, RuntimeError):
        raise RunError(
            f"No Dask scheduler answers at {scheduler}. Check the address, and that `dask scheduler` runs."
        ) from None


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        dask.config.set(_LOCAL_CONFIG | {"temporary-directory": scratch}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # else it takes port 8787, dashboard or not
            silence_logs=logging.CRITICAL,
            memory_limit=0,  # pages of a mapped recording would count against it
            preload=[
                "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)",  # Ctrl-C is for the client
                f"import logging; logging.getLogger({notices.name!r}).setLevel(logging.INFO)",
            ],
        ) as cluster,
    ):
        yield cluster


def _check_cluster(client: Any, paths: Sequence[Path]) -> None:
    """Raise RunError unless the whole cluster has this version of streamsense, and every worker sees `paths`.

    It sends only functions of the standard library, which run where streamsense is missing.
    """
    for who, version in _versions(client).items():
        has_just_gone = isinstance(version, OSError)  # which does no harm
        if version == __version__ or has_just_gone:
            continue
        has = f"streamsense {version}" if isinstance(version, str) else "no streamsense that can survey"
        raise RunError(f"In the cluster, {who} has {has}. Install {__version__} there, with the extra `survey`.")
    for path in paths:
        exists_by_worker = client.run(os.path.exists, str(path), on_error="ignore")
        for worker, exists in exists_by_worker.items():
            if not exists:
                raise RunError(f"The worker {worker} has no {path}. Every worker needs the files at the same paths.")


def _versions(client: Any) -> dict[str, str | Exception]:
    """Give the version of streamsense on each worker and on the scheduler, or the error that asking for it gave."""
    versions = client.run(pkgutil.resolve_name, _VERSION_NAME, on_error="return")
    try:
        versions["the scheduler"] = client.run_on_scheduler(pkgutil.resolve_name, _VERSION_NAME)
    except ImportError as error:
        versions["the scheduler"] = error
    return versions
