"""Sites on an existing Dask cluster, whose scheduler hands a lost worker's sites to the others."""

import asyncio
import logging
import socket
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from queue import Empty, SimpleQueue
from typing import Any

from drivers.errors import InputError, VumonError
from monitor.replay.fleet.job import Job, Outcome
from monitor.replay.fleet.worker import UNFINISHED, Worker

CONNECT_S = 10
WITHOUT_WORKERS_S = 120
_POLL_S = 0.5

log = logging.getLogger(__name__)


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a Dask client."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; install vumon with its extra: pip install "vumon[cluster]"'
        ) from None
    try:
        host, port = get_address_host_port(address)
    except (ValueError, TypeError, NotImplementedError):
        host, port = "", 0
    if not host or not 0 < port < 65536:
        raise InputError(
            f'--scheduler: "{address}" is no scheduler\'s address; write it like tcp://HOST:8786'
        )
    # Dask logs tracebacks of the failures that are put into words here.
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        asyncio.run(_greet(address))
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except Exception as error:
        cause = f"silent for {CONNECT_S} s" if isinstance(error, TimeoutError) else error.__cause__ or error
        raise VumonError(
            f"no Dask scheduler answers at {address} ({cause}); check the address and that "
            "`dask scheduler` runs there, or leave out --scheduler to use this computer"
        ) from None
    try:
        _check_installed(client)
        yield client
    finally:
        # Closing withdraws our sites and leaves the cluster running.
        with suppress(OSError):
            client.close()


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts the connection and then says nothing."""
    from distributed import Security, comm

    options = Security().get_connection_args("client")
    link = await asyncio.wait_for(comm.connect(address, timeout=0.9 * CONNECT_S, **options), CONNECT_S)
    await link.close()


def _check_installed(client: Any) -> None:
    ours, found = version("vumon"), {}
    try:
        # The scheduler too unpacks the tasks.
        found["the scheduler"] = client.run_on_scheduler(version, "vumon")
    except ImportError:
        found["the scheduler"] = None
    found |= client.run(version, "vumon", on_error="return")
    # A worker that has just been lost answers with an OSError.
    if wrong := [
        name for name, theirs in found.items() if theirs != ours and not isinstance(theirs, OSError)
    ]:
        more = f" and {len(wrong) - 3} more" if len(wrong) > 3 else ""
        raise VumonError(f"vumon {ours} is not installed on {', '.join(wrong[:3])}{more}; install it there")


def run_on_cluster(
    client: Any, jobs: Sequence[Job], at_once: int, finished: Callable[[Job, Outcome], None]
) -> None:
    waiting, ours = deque(jobs), version("vumon")
    running: dict[Any, Job] = {}
    done: SimpleQueue[Any] = SimpleQueue()
    staffed_s, warned = time.monotonic(), False
    while waiting or running:
        try:
            while waiting and len(running) < at_once:
                job = waiting.popleft()
                future = client.submit(_task, job, ours, job.path.exists(), key=f"vumon-{uuid.uuid4().hex}")
                running[future] = job
                future.add_done_callback(done.put)
            try:
                future = done.get(timeout=_POLL_S)
            except Empty:
                future = None
            if client.status != "running":
                raise ConnectionError
            outcome = None if future is None else _outcome(future, running[future])
            staffed = outcome is not None or bool(client.nthreads())
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise VumonError("the Dask scheduler was lost") from None
        if outcome is not None:
            finished(running.pop(future), outcome)
            future.release()
        if staffed:
            staffed_s, warned = time.monotonic(), False
        elif time.monotonic() - staffed_s > WITHOUT_WORKERS_S:
            raise VumonError(
                f"the cluster had no worker for {WITHOUT_WORKERS_S} s; start one with `dask worker`"
            )
        elif not warned:
            log.warning("The cluster has no worker; waiting up to %s s for one", WITHOUT_WORKERS_S)
            warned = True


def _outcome(future: Any, job: Job) -> Outcome:
    from distributed import KilledWorker

    error = future.exception()
    if isinstance(error, KilledWorker):
        return Outcome(
            error=f"{job.path}: {error.allowed_failures + 1} of the cluster's workers died while they held "
            "it; see their logs, and replay this site alone"
        )
    if error is not None:
        return Outcome(error=f"{job.path}: the cluster could not run it: {error!r}; see its workers' logs")
    outcome: Outcome = future.result()
    return outcome


def _task(job: Job, release: str, exists: bool) -> Outcome:
    """Runs on the cluster. In a process of its own, a site can be stopped, and its crash harms no other."""
    from distributed import Reschedule, get_worker

    host = socket.gethostname()
    if version("vumon") != release:
        return Outcome(error=f"{job.path}: the worker on {host} lacks vumon {release}; install it there")
    if exists and not (job.folder / job.path).exists():
        return Outcome(
            error=f"{job.folder / job.path}: the worker on {host} has no such path; "
            "mount the archive at the same path on every worker"
        )
    dask_worker, worker, over = get_worker(), Worker(), threading.Event()
    state = dask_worker.state.tasks[dask_worker.get_current_task()]

    def watch() -> None:
        # Dask cannot stop a task that has begun; it only marks it.
        while not over.wait(_POLL_S):
            if state.state == "cancelled":
                worker.dismiss()

    threading.Thread(target=watch, daemon=True).start()
    try:
        outcome = worker.run(job)
    finally:
        over.set()
        worker.close()
    if outcome is UNFINISHED:
        # Dask may want a cancelled task after all, as when this worker was cut off for a while.
        raise Reschedule
    return outcome
