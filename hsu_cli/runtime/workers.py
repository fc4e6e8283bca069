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
from typing import Any, Self, TypeVar

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import log, silenced
from hsu_cli.runtime.threads import computing
from hsu_cli.version import __version__

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_LOOPBACK = "127.0.0.1"
_POLL_SECONDS = 0.5
_PATIENCE_SECONDS = 30  # For a scheduler's answer, and for a cluster's first or next worker.
_RESTART_SECONDS = 10  # For a local worker that died. Dask does not replace one that dies early.
_WORKER_WAIT = "distributed.scheduler.no-workers-timeout"
_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
# A local worker logs to our terminal when it is stopped early. A task's errors reach us anyway.
_HUSH = "import os\nos.dup2(os.open(os.devnull, os.O_WRONLY), 2)\n"
_DIED: Any = object()


class Workers:
    """Maps a function over tasks, in order. A local cluster starts only when it is first needed."""

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        if jobs > 1 and scheduler:
            raise HsuError("Give --jobs for local workers or --scheduler for a cluster, not both.")
        self.jobs, self._scheduler = jobs, scheduler
        self.remote = jobs > 1 or bool(scheduler)
        self._client: Any = None
        self._unmanned = 0.0  # For how many seconds there has been no worker.
        self._resources = ExitStack()
        self._levels: dict[logging.Logger, int] = {}

    def __enter__(self) -> Self:
        if self.remote:
            try:
                import distributed  # noqa: F401
            except ImportError:
                raise HsuError(
                    "--jobs and --scheduler need Dask, which the extra 'cluster' installs. In "
                    "hsu's source folder, run: pip install '.[cluster]'"
                ) from None
            # Dask logs a traceback for each thing that fails, which the errors here say in a line.
            self._levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
            for logger in self._levels:
                logger.setLevel(logging.CRITICAL + 1)
        if self._scheduler:
            self._connect()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        for logger, level in self._levels.items():
            logger.setLevel(level)

    def close(self) -> None:
        """Leave the cluster, and stop it if it is local."""
        self._client, self._unmanned = None, 0.0
        # Dask raises if its scheduler is gone, or if a worker is just being restarted.
        with suppress(Exception):
            self._resources.close()

    def map(
        self,
        work: Callable[[Item], Answer],
        items: Iterable[Item],
        lost: Callable[[Item, str], Answer] | None = None,
    ) -> Iterator[Answer]:
        """Yield the answers. `lost` stands in for a task that kept killing its worker."""
        if not self.remote:
            yield from map(work, items)
            return
        waiting = iter(items)
        running: deque[tuple[Item, Any]] = deque()
        while True:
            # Dask holds finished answers until they are fetched, so only so many are under way.
            room = max(4 * max(self._threads(), 2) - len(running), 0)
            running.extend((item, self._submit(work, item)) for item in islice(waiting, room))
            if not running:
                return
            if (answer := self._answer(running[0][1])) is not _DIED:
                running.popleft()
                yield answer
                continue
            # Dask blames every task that a dead worker held, so each of those is tried alone.
            settled = [(item, self._answer(future)) for item, future in running]
            running.clear()
            for item, answer in settled:
                yield self._alone(work, item, lost) if answer is _DIED else answer

    def _alone(
        self, work: Callable[[Item], Answer], item: Item, lost: Callable[[Item, str], Answer] | None
    ) -> Answer:
        if not self._scheduler:
            self.close()
        answer: Answer = self._answer(self._submit(work, item))
        if not self._scheduler:
            self.close()
        if answer is not _DIED:
            return answer
        reason = "Its worker died several times, perhaps for lack of memory. Lower --memory."
        if lost is None:
            raise HsuError(f"A task could not be done. {reason}")
        return lost(item, reason)

    def _submit(self, work: Callable[[Item], Answer], item: Item) -> Any:
        with self._talking() as client:
            return client.submit(partial(_task, work, item, __version__), pure=False)

    def _threads(self) -> int:
        with self._talking() as client:
            return int(sum(client.nthreads(callback_timeout=_PATIENCE_SECONDS).values()))

    def _answer(self, future: Any) -> Any:
        """Wait for a task for as long as the cluster has a worker. Return its answer, or _DIED."""
        from distributed import KilledWorker

        # A finished task is waited for anew if its worker dies before the answer is fetched.
        fetched: Future[Any] = Future()
        Thread(target=_fetch, args=(future, fetched), daemon=True).start()
        while wait([fetched], _POLL_SECONDS).not_done:
            self._unmanned = 0.0 if self._threads() else self._unmanned + _POLL_SECONDS
            self._check_manned()
            if self._unmanned >= _RESTART_SECONDS and not self._scheduler:
                return _DIED
        with self._talking():
            if future.status != "error":
                return fetched.result()
        error = fetched.exception()
        if isinstance(error, KilledWorker):
            return _DIED
        if error and isinstance(error.__cause__ or error, ImportError):
            raise HsuError(
                f"The cluster lacks a package ({error.__cause__ or error}). Install hsu on its "
                "scheduler and on every worker."
            )
        return fetched.result()

    def _check_manned(self) -> None:
        from dask.config import get
        from dask.utils import parse_timedelta

        if not (self._scheduler and self._unmanned):
            return
        patience = parse_timedelta(get(_WORKER_WAIT, None) or _PATIENCE_SECONDS)
        lacking = f"The Dask scheduler at {self._scheduler} has no workers."
        if self._unmanned == _POLL_SECONDS:
            log.warning("%s Waiting up to %g s for one.", lacking, patience)
        if self._unmanned >= patience:
            raise HsuError(
                f"{lacking} Start one, or wait longer for a queue with "
                "DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=1h."
            )

    @contextmanager
    def _talking(self) -> Iterator[Any]:
        """Yield the client, and explain the many ways in which it fails without its scheduler."""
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

        keep = self._resources.enter_context
        target: Any = self._scheduler or keep(
            LocalCluster(  # type: ignore[no-untyped-call]
                n_workers=self.jobs,
                threads_per_worker=1,
                memory_limit=0,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0", "dashboard": False},
                local_directory=keep(TemporaryDirectory(prefix="hsu-", ignore_cleanup_errors=True)),
                silence_logs=logging.CRITICAL,
                preload=[_HUSH],
            )
        )
        try:
            self._client = keep(Client(target, timeout=10, set_as_default=False))  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise HsuError(f"No Dask scheduler answers at {target} ({error}).") from None
        return self._client


def _fetch(remote: Any, local: Future[Any]) -> None:
    try:
        local.set_result(remote.result())
    except BaseException as error:
        local.set_exception(error)


def _task(work: Callable[[Item], Answer], item: Item, version: str) -> Answer:
    """Run on a worker: on one core, since the others have workers of their own."""
    if version != __version__:
        raise HsuError(f"A worker has hsu {__version__}, not {version}. Install the same on all.")
    with computing(1), silenced():
        return work(item)
