"""Sites on this computer's cores."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from monitor.replay.fleet.job import Job, Outcome
from monitor.replay.fleet.worker import Worker


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], at_once: int, finished: Callable[[Job, Outcome], None]) -> None:
    workers = [Worker() for _ in range(min(at_once, len(jobs)))]
    spare, own = list(workers), threading.local()

    def run(job: Job) -> Outcome:
        if not hasattr(own, "worker"):
            own.worker = spare.pop()
        worker: Worker = own.worker
        try:
            return worker.run(job)
        except OSError as error:
            return Outcome(error=f"{job.path}: no worker could be started: {error}; try fewer --jobs")

    threads = ThreadPoolExecutor(len(workers))
    try:
        futures = {threads.submit(run, job): job for job in jobs}
        for future in as_completed(futures):
            finished(futures[future], future.result())
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.dismiss()
        for worker in workers:
            worker.close()
