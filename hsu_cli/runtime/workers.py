"""Running independent tasks: here, on local Dask workers, or on an existing Dask cluster."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from tempfile import TemporaryDirectory
from threading import Thread
from typing import Any, Self

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import log, silence_notes
from hsu_cli.base.parallel import Answer, Item
from hsu_cli.runtime.threads import compute_threads
from hsu_cli.version import __version__

_LOOPBACK = "127.0.0.1"
_POLL_SECONDS = 0.5  # How often to check that a cluster has workers, while waiting for a task.
_CONNECT_SECONDS = 10  # After this long, no scheduler is taken to be at the address.
_TIMEOUT_SECONDS = 30  # For a scheduler's answer, and for a cluster's first or next worker.
_RESTART_SECONDS = 10  # For a local worker that died. Dask does not replace one that dies early.
_TASKS_PER_THREAD = 4  # Dask keeps finished answers until they are fetched, so few are submitted.
_MIN_PENDING_TASKS = 8  # Submitted even to a cluster whose workers have yet to join.
_NO_WORKERS_TIMEOUT_KEY = "distributed.scheduler.no-workers-timeout"
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
# A local worker logs to our terminal when it is stopped early. A task's errors reach us anyway.
_SILENCE_STDERR = "import os\nos.dup2(os.open(os.devnull, os.O_WRONLY), 2)\n"
_WORKER_DIED: Any = object()  # Stands for the answer of a task whose worker died.


class Workers:
    """Maps a function over tasks, in order. A local cluster starts only when it is first needed.

    Attributes:
        jobs: The number of local worker processes. With 1, the tasks run in this process.
        remote: Whether the tasks run in other processes, local or on a cluster.
    """

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        if jobs > 1 and scheduler:
            raise HsuError("Give --jobs for local workers or --scheduler for a cluster, not both.")
        self.jobs = jobs
        self._scheduler = scheduler
        self.remote = jobs > 1 or bool(scheduler)
        self._client: Any = None
        self._seconds_without_workers = 0.0
        self._resources = ExitStack()
        self._original_log_levels: dict[logging.Logger, int] = {}

    def __enter__(self) -> Self:
        if self.remote:
            try:
                import distributed  # noqa: F401
            except ImportError:
                raise HsuError(
                    "--jobs and --scheduler need Dask, which the extra 'cluster' installs. In "
                    "hsu's source folder, run: pip install '.[cluster]'"
                ) from None
            # Dask logs a traceback for every failure. The errors here say the same in one line.
            self._original_log_levels = {
                logger: logger.level for logger in map(logging.getLogger, _DASK_LOGGERS)
            }
            for logger in self._original_log_levels:
                logger.setLevel(logging.CRITICAL + 1)
        if self._scheduler:
            self._connect()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        for logger, level in self._original_log_levels.items():
            logger.setLevel(level)

    def close(self) -> None:
        """Leave the cluster, and stop it if it is local."""
        self._client = None
        self._seconds_without_workers = 0.0
        # Dask raises if its scheduler is gone, or if a worker is just being restarted.
        with suppress(Exception):
            self._resources.close()

    def map(
        self,
        work: Callable[[Item], Answer],
        items: Iterable[Item],
        on_death: Callable[[Item, str], Answer] | None = None,
    ) -> Iterator[Answer]:
        """Yield the answers in the order of the items.

        If a task keeps killing its worker, `on_death` is called with the item and the reason, and
        gives the answer. Without it, that is an error.
        """
        if not self.remote:
            yield from map(work, items)
            return
        waiting = iter(items)
        running: deque[tuple[Item, Any]] = deque()
        while True:
            capacity = max(_TASKS_PER_THREAD * self._thread_count(), _MIN_PENDING_TASKS)
            room = max(capacity - len(running), 0)
            running.extend((item, self._submit(work, item)) for item in islice(waiting, room))
            if not running:
                return
            if (answer := self._wait_for(running[0][1])) is not _WORKER_DIED:
                running.popleft()
                yield answer
                continue
            # Dask blames every task that a dead worker held, so each of those is tried alone.
            outcomes = [(item, self._wait_for(future)) for item, future in running]
            running.clear()
            for item, answer in outcomes:
                yield self._retry_alone(work, item, on_death) if answer is _WORKER_DIED else answer

    def _retry_alone(
        self,
        work: Callable[[Item], Answer],
        item: Item,
        on_death: Callable[[Item, str], Answer] | None,
    ) -> Answer:
        """Run one task with no other under way. A local cluster is restarted before and after."""
        if not self._scheduler:
            self.close()
        answer: Answer = self._wait_for(self._submit(work, item))
        if not self._scheduler:
            self.close()
        if answer is not _WORKER_DIED:
            return answer
        reason = "Its worker died several times, perhaps for lack of memory. Lower --memory."
        if on_death is None:
            raise HsuError(f"A task could not be done. {reason}")
        return on_death(item, reason)

    def _submit(self, work: Callable[[Item], Answer], item: Item) -> Any:
        with self._connection() as client:
            return client.submit(partial(_run_task, work, item, __version__), pure=False)

    def _thread_count(self) -> int:
        with self._connection() as client:
            return int(sum(client.nthreads(callback_timeout=_TIMEOUT_SECONDS).values()))

    def _wait_for(self, future: Any) -> Any:
        """Return a task's answer, or _WORKER_DIED. Wait for as long as the cluster has a worker."""
        from distributed import KilledWorker

        # Fetching can block even for a finished task, if its worker dies. So a thread does it.
        fetched: Future[Any] = Future()
        Thread(target=_fetch, args=(future, fetched), daemon=True).start()
        while wait([fetched], _POLL_SECONDS).not_done:
            if self._thread_count():
                self._seconds_without_workers = 0.0
            else:
                self._seconds_without_workers += _POLL_SECONDS
            self._check_has_workers()
            if self._seconds_without_workers >= _RESTART_SECONDS and not self._scheduler:
                return _WORKER_DIED
        with self._connection():
            if future.status != "error":
                return fetched.result()
        error = fetched.exception()
        if isinstance(error, KilledWorker):
            return _WORKER_DIED
        if error and isinstance(error.__cause__ or error, ImportError):
            raise HsuError(
                f"The cluster lacks a package ({error.__cause__ or error}). Install hsu on its "
                "scheduler and on every worker."
            )
        return fetched.result()

    def _check_has_workers(self) -> None:
        """Warn when an existing cluster has no workers, and give up after its timeout."""
        from dask.config import get
        from dask.utils import parse_timedelta

        if not (self._scheduler and self._seconds_without_workers):
            return
        timeout = parse_timedelta(get(_NO_WORKERS_TIMEOUT_KEY, None) or _TIMEOUT_SECONDS)
        problem = f"The Dask scheduler at {self._scheduler} has no workers."
        if self._seconds_without_workers == _POLL_SECONDS:
            log.warning("%s Waiting up to %g s for one.", problem, timeout)
        if self._seconds_without_workers >= timeout:
            raise HsuError(
                f"{problem} Start one, or wait longer for a queue with "
                "DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=1h."
            )

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        """Yield the client. Turn its many errors for a lost scheduler into one message."""
        client = self._client or self._connect()
        try:
            yield client
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise HsuError(
                f"Lost the Dask scheduler{f' at {self._scheduler}' if self._scheduler else ''}. "
                "Run the command again; with --resume, finished scenes are kept."
            ) from None

    def _connect(self) -> Any:
        from distributed import Client, LocalCluster

        enter = self._resources.enter_context
        target: Any = self._scheduler or enter(
            LocalCluster(  # type: ignore[no-untyped-call]
                n_workers=self.jobs,
                threads_per_worker=1,
                memory_limit=0,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0", "dashboard": False},
                local_directory=enter(
                    TemporaryDirectory(prefix="hsu-", ignore_cleanup_errors=True)
                ),
                silence_logs=logging.CRITICAL,
                preload=[_SILENCE_STDERR],
            )
        )
        try:
            client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
            self._client = enter(client)
        except (OSError, ValueError) as error:
            raise HsuError(f"No Dask scheduler answers at {target} ({error}).") from None
        return self._client


def _fetch(remote: Any, local: Future[Any]) -> None:
    try:
        local.set_result(remote.result())
    except BaseException as error:
        local.set_exception(error)


def _run_task(work: Callable[[Item], Answer], item: Item, version: str) -> Answer:
    """Run a task on a worker, in one thread, since a cluster has a worker for every core."""
    if version != __version__:
        raise HsuError(f"A worker has hsu {__version__}, not {version}. Install the same on all.")
    with compute_threads(1), silence_notes():
        return work(item)
