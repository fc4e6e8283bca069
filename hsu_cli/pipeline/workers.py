"""Running independent tasks: here, on local Dask workers, or on an existing Dask cluster."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice
from tempfile import TemporaryDirectory
from typing import Any, Self, TypeVar

from hsu_cli.core.numerics.threads import computing
from hsu_cli.errors import HsuError
from hsu_cli.notes import silenced
from hsu_cli.version import __version__

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_LOOPBACK = "127.0.0.1"


class Workers:
    """Maps a function over tasks, in order. A local cluster starts only when it is first needed."""

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        if jobs > 1 and scheduler:
            raise HsuError("Give --jobs for local workers or --scheduler for a cluster, not both.")
        self.jobs, self._scheduler = jobs, scheduler
        self.remote = jobs > 1 or bool(scheduler)
        self._client: Any = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        if self.remote:
            try:
                import distributed  # noqa: F401
            except ImportError:
                raise HsuError(
                    "--jobs and --scheduler need Dask, which the extra 'cluster' installs. In "
                    "hsu's source folder, run: pip install '.[cluster]'"
                ) from None
        if self._scheduler:
            self._connect()
        return self

    def __exit__(self, *_: object) -> None:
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
        from distributed import KilledWorker

        client, waiting = self._client or self._connect(), iter(items)
        running: deque[tuple[Item, Any]] = deque()
        while True:
            # Dask holds finished answers until they are fetched, so only so many are under way.
            room = 4 * max(sum(client.nthreads().values()), 2) - len(running)
            for item in islice(waiting, max(room, 0)):
                running.append(
                    (item, client.submit(partial(_task, work, item, __version__), pure=False))
                )
            if not running:
                return
            item, future = running.popleft()
            try:
                yield future.result()
            except KilledWorker:
                reason = (
                    "Its worker died several times, perhaps for lack of memory. Lower --memory."
                )
                if lost is None:
                    raise HsuError(f"A task could not be done. {reason}") from None
                yield lost(item, reason)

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
            )
        )
        try:
            self._client = keep(Client(target, timeout=10, set_as_default=False))  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise HsuError(f"No Dask scheduler answers at {target} ({error}).") from None
        return self._client


def _task(work: Callable[[Item], Answer], item: Item, version: str) -> Answer:
    """Run on a worker: on one core, since the others have workers of their own."""
    if version != __version__:
        raise HsuError(f"A worker has hsu {__version__}, not {version}. Install the same on all.")
    with computing(1), silenced():
        return work(item)
