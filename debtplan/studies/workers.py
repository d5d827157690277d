"""The processes that do a sweep's runs."""

import multiprocessing
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.util import find_spec
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, ParamSpec, TypeVar

import psutil

from debtplan.errors import DebtplanWarning, InputError
from debtplan.progress import Progress

if TYPE_CHECKING:
    from distributed import Client, Nanny

P = ParamSpec("P")
T = TypeVar("T")

_CONNECT_SECONDS = 15  # seconds
_NO_WORKERS_SETTING = "distributed.scheduler.no-workers-timeout"
_RESUME_ADVICE = "Finished runs are saved, and the same command does the rest."


class Cluster(Executor):
    """Dask's executor, which by itself would wait for ever on a cluster that has gone."""

    def __init__(self, client: "Client") -> None:
        import dask

        self.client, self.address = client, client.scheduler.address
        self.executor = client.get_executor(pure=False)
        self.patience = dask.utils.parse_timedelta(dask.config.get(_NO_WORKERS_SETTING, None) or 60)
        self.empty_since: float | None = None

    def submit(self, job: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        try:
            return self.executor.submit(job, *args, **kwargs)
        except Exception:
            if self.client.status == "running":
                raise
            raise self.make_lost_error() from None

    def make_lost_error(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self.address} was lost. Restart it. {_RESUME_ADVICE}"
        )

    def require_workers(self, progress: Progress) -> None:
        try:
            staffed = self.client.nthreads(callback_timeout=2 * _CONNECT_SECONDS)
        except Exception:  # Dask has several for this
            raise self.make_lost_error() from None
        if staffed:
            self.empty_since = None
        elif self.empty_since is None:
            self.empty_since = time.monotonic()
            if self.client.cluster is None:  # a local one is only starting
                progress(f"No workers at {self.address}: waiting up to {self.patience:g} s")
        elif time.monotonic() - self.empty_since > self.patience:
            raise InputError(
                f"The Dask scheduler at {self.address} has had no workers for {self.patience:g} s. "
                f"Start some with `dask worker {self.address} --nthreads 1`, or wait longer by "
                f"setting Dask's {_NO_WORKERS_SETTING}. {_RESUME_ADVICE}"
            )


def open_executor(scheduler: str | None, count: int | None) -> AbstractContextManager[Executor]:
    """A Dask cluster's workers, or local processes: plain ones, if Dask's are not installed."""
    usual = None if count else os.environ.get("DASK_SCHEDULER_ADDRESS")
    count = count or os.cpu_count() or 1
    if find_spec("distributed"):
        return (
            _connect_to_cluster(address)
            if (address := scheduler or usual)
            else _start_local_dask(count)
        )
    if scheduler:
        raise InputError("--scheduler needs Dask: `pip install 'dask[distributed]'`.")
    if usual:
        message = "DASK_SCHEDULER_ADDRESS is set but Dask is not installed, so runs are local."
        warnings.warn(message, DebtplanWarning, stacklevel=2)
    return _start_process_pool(count)


@contextmanager
def _connect_to_cluster(address: str) -> Iterator[Executor]:
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check --scheduler or "
            f"DASK_SCHEDULER_ADDRESS, or run here with --workers. {_RESUME_ADVICE}"
        ) from None
    try:
        yield Cluster(client)
    finally:
        with suppress(OSError):  # a scheduler that has gone cannot say goodbye
            client.close(timeout=0.5)


@contextmanager
def _start_local_dask(count: int) -> Iterator[Executor]:
    import dask
    from distributed import Client, LocalCluster

    # A worker that is silent here is only busy: its nanny would know if it had died.
    with dask.config.set({"distributed.scheduler.worker-ttl": None}):
        with _block_sigint_in_children():
            cluster = LocalCluster(
                host="127.0.0.1",
                n_workers=0,
                threads_per_worker=1,
                memory_limit=1 / count,
                dashboard_address="127.0.0.1:0",  # any free port: None would still claim 8787
                scheduler_kwargs={"dashboard": False},
                silence_logs=50,
            )
        with cluster, Client(cluster) as client, _kill_workers_on_failure(cluster.workers):
            cluster.scale(count)
            yield Cluster(client)


@contextmanager
def _start_process_pool(count: int) -> Iterator[Executor]:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, spawn) as pool, _kill_workers_on_failure({}):
        with _block_sigint_in_children():
            for _ in range(count):  # each starts a process
                pool.submit(int)
        yield pool


@contextmanager
def _block_sigint_in_children() -> Iterator[None]:
    """Threads and processes started here leave Ctrl-C to this one, and print no traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _kill_workers_on_failure(nannies: Mapping[object, "Nanny"]) -> Iterator[None]:
    """Kill the workers started here, and their solvers: closing a pool waits for its runs."""
    others = multiprocessing.active_children()
    try:
        yield
    except BaseException:
        for nanny in nannies.values():
            nanny.close_gracefully()  # or it would start another
        for worker in set(multiprocessing.active_children()) - set(others):
            with suppress(psutil.Error):
                solvers = psutil.Process(worker.pid).children(recursive=True)
                worker.kill()
                for solver in solvers:
                    solver.kill()
        raise
