"""The processes that perform a sweep's runs: a Dask cluster, or processes on this machine.

All are offered as a `concurrent.futures.Executor`. This module adds what a long sweep needs beyond
that: an error instead of an endless wait when a cluster is lost, and local workers that leave
Ctrl-C to the main process and are killed, with their solvers, if the sweep stops early.

Dask is optional and slow to import, so it is imported only where it is used.
"""

import logging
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

# How long a Dask scheduler is given to accept a connection, to list its workers, and to close.
_CONNECT_SECONDS = 15
_REPLY_SECONDS = 2 * _CONNECT_SECONDS
_CLOSE_SECONDS = 0.5
# Dask's setting for how long to wait while a cluster has no workers, and the wait if it is unset.
_NO_WORKERS_SETTING = "distributed.scheduler.no-workers-timeout"
_DEFAULT_NO_WORKERS_SECONDS = 60
_RESUME_ADVICE = "Finished runs are saved, and the same command does the rest."


class Cluster(Executor):
    """An executor on a Dask cluster, which can tell when that cluster has gone.

    Dask's own executor would wait for ever on a scheduler that has died or has no workers.

    Attributes
    ----------
    client, address, executor
        Dask's client, the address of its scheduler, and the executor to which jobs are passed.
    max_seconds_without_workers
        How long the cluster may have no workers before the sweep gives up.
    without_workers_since
        The `time.monotonic` at which it was first seen to have none, or None while it has some.
    """

    def __init__(self, client: "Client") -> None:
        import dask

        self.client = client
        self.address = client.scheduler.address
        # Dask would otherwise take equal calls to be one task, and reuse its result.
        self.executor = client.get_executor(pure=False)
        timeout = dask.config.get(_NO_WORKERS_SETTING, None) or _DEFAULT_NO_WORKERS_SECONDS
        self.max_seconds_without_workers = dask.utils.parse_timedelta(timeout)
        self.without_workers_since: float | None = None

    def submit(self, job: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        """Schedule a job on the cluster, or raise an `InputError` if the scheduler is lost."""
        try:
            return self.executor.submit(job, *args, **kwargs)
        except Exception:
            if self.client.status == "running":
                raise
            raise self.make_lost_error() from None

    def make_lost_error(self) -> InputError:
        """Return the error that tells the user that the scheduler has gone, and what to do."""
        return InputError(
            f"The Dask scheduler at {self.address} was lost. Restart it. {_RESUME_ADVICE}"
        )

    def require_workers(self, progress: Progress) -> None:
        """Raise an `InputError` if the scheduler is lost, or has had no workers for too long.

        Call this regularly while waiting. The first call that finds no workers starts the clock,
        and tells `progress`.
        """
        try:
            threads_by_worker = self.client.nthreads(callback_timeout=_REPLY_SECONDS)
        except Exception:  # Dask raises several kinds for a lost connection
            raise self.make_lost_error() from None

        max_seconds = self.max_seconds_without_workers
        if threads_by_worker:
            self.without_workers_since = None
        elif self.without_workers_since is None:
            self.without_workers_since = time.monotonic()
            is_remote = self.client.cluster is None  # a local cluster is only starting its workers
            if is_remote:
                progress(f"No workers at {self.address}: waiting up to {max_seconds:g} s")
        elif time.monotonic() - self.without_workers_since > max_seconds:
            raise InputError(
                f"The Dask scheduler at {self.address} has had no workers for {max_seconds:g} s. "
                f"Start some with `dask worker {self.address} --nthreads 1`, or wait longer by "
                f"setting Dask's {_NO_WORKERS_SETTING}. {_RESUME_ADVICE}"
            )


def open_executor(scheduler: str | None, count: int | None) -> AbstractContextManager[Executor]:
    """Return a context that provides a sweep's workers. Nothing starts until it is entered.

    Parameters
    ----------
    scheduler
        The address of a Dask scheduler. If neither argument is given, the environment's
        DASK_SCHEDULER_ADDRESS is used. With no address, workers are started on this machine: Dask's
        if it is installed, and otherwise plain processes.
    count
        How many local workers to start. The default is one for each core.
    """
    environment_address = None if count else os.environ.get("DASK_SCHEDULER_ADDRESS")
    worker_count = count or os.cpu_count() or 1

    if find_spec("distributed"):
        address = scheduler or environment_address
        if address:
            return _connect_to_cluster(address)
        return _start_local_dask(worker_count)

    if scheduler:
        raise InputError("--scheduler needs Dask: `pip install 'dask[distributed]'`.")
    if environment_address:
        message = "DASK_SCHEDULER_ADDRESS is set but Dask is not installed, so runs are local."
        warnings.warn(message, DebtplanWarning, stacklevel=2)
    return _start_process_pool(worker_count)


@contextmanager
def _connect_to_cluster(address: str) -> Iterator[Executor]:
    """Connect to a Dask scheduler that is already running, and leave it running afterwards."""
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
        with suppress(OSError):  # a scheduler that has gone cannot acknowledge the close
            client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _start_local_dask(count: int) -> Iterator[Executor]:
    """Start a Dask cluster of `count` single-threaded workers that only this machine can reach."""
    import dask
    from distributed import Client, LocalCluster

    # Dask drops a worker that is silent for too long. Here such a worker is only busy solving: its
    # nanny, the object that supervises it, would know if it had died.
    with dask.config.set({"distributed.scheduler.worker-ttl": None}):
        with _block_sigint_in_children():
            cluster = LocalCluster(
                host="127.0.0.1",
                n_workers=0,  # they are added below, where a failure kills them
                threads_per_worker=1,
                memory_limit=1 / count,  # as a share of the machine's memory
                dashboard_address="127.0.0.1:0",  # any free port: None would still claim 8787
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        with cluster, Client(cluster) as client, _kill_workers_on_failure(cluster.workers):
            cluster.scale(count)
            yield Cluster(client)


@contextmanager
def _start_process_pool(count: int) -> Iterator[Executor]:
    """Start `count` plain worker processes, for a machine without Dask."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, context) as pool, _kill_workers_on_failure(nannies={}):
        # A pool starts a process only when it is given a job. Trivial jobs make it start them all
        # now, while SIGINT is blocked.
        with _block_sigint_in_children():
            for _ in range(count):
                pool.submit(int)
        yield pool


@contextmanager
def _block_sigint_in_children() -> Iterator[None]:
    """Block SIGINT within the block, so that threads and processes started in it inherit that.

    Ctrl-C then reaches only the main process, and no worker prints a traceback. This does nothing
    on a platform without signal masks, such as Windows.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)


@contextmanager
def _kill_workers_on_failure(nannies: Mapping[object, "Nanny"]) -> Iterator[None]:
    """On an error or Ctrl-C, kill the processes started within the block, and their solvers.

    Closing a pool in the usual way would wait for its runs to finish. `nannies` are the supervisors
    of a local Dask cluster's workers. The mapping is read only on failure, so it may start empty.
    """
    earlier_children = multiprocessing.active_children()
    try:
        yield
    except BaseException:
        for nanny in nannies.values():
            nanny.close_gracefully()  # or it would restart the worker that is about to be killed
        for worker in set(multiprocessing.active_children()) - set(earlier_children):
            with suppress(psutil.Error):  # it may have ended already
                solvers = psutil.Process(worker.pid).children(recursive=True)
                worker.kill()
                for solver in solvers:
                    solver.kill()
        raise
