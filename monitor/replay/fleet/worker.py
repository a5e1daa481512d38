"""A process that replays sites one by one, and is replaced if it dies.

The executors of `multiprocessing` do not serve: one death breaks their whole pool without telling which site
caused it, and a Dask worker, being a daemon, may not start them.
"""

import glob
import logging
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress

from monitor.replay.fleet.job import Job, Outcome

TRIES = 3
UNFINISHED = Outcome(error="not replayed, as the run was interrupted")
_GRACE_S = 5.0

log = logging.getLogger(__name__)


class Worker:
    """One thread calls `run`; any may call `dismiss` and `close`."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._dismissed = False
        self._lock = threading.Lock()

    def run(self, job: Job) -> Outcome:
        # A lost machine's drafts have had nobody to remove them.
        _remove_drafts(job)
        for tries in range(1, TRIES + 1):
            with self._lock:
                if self._dismissed:
                    return UNFINISHED
                process = self._process = self._process or _start()
            assert process.stdin and process.stdout
            with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
                pickle.dump(job, process.stdin)
                process.stdin.flush()
                outcome: Outcome = pickle.load(process.stdout)
                return outcome
            status = _end(process)
            self._process = None
            _remove_drafts(job)
            if self._dismissed:
                return UNFINISHED
            how = f"signal {-status}" if status < 0 else f"exit status {status}"
            if tries < TRIES:
                log.warning("The worker of %r was lost (%s); the site is begun again", job.name, how)
        return Outcome(
            error=f"{job.path}: its worker died {TRIES} times, last with {how}; "
            "replay this site alone, and watch the memory"
        )

    def dismiss(self) -> None:
        """Tell the process to give up its site and end."""
        with self._lock:
            self._dismissed = True
            if process := self._process:
                _hang_up(process)

    def close(self) -> None:
        self.dismiss()
        if process := self._process:
            _end(process)


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "monitor.replay.fleet.child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        # Ctrl-C then reaches only the parent, which tells it from a worker's death.
        start_new_session=True,
    )


def _hang_up(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    with suppress(OSError):
        process.stdin.close()


def _end(process: subprocess.Popen[bytes]) -> int:
    assert process.stdout
    _hang_up(process)
    with suppress(subprocess.TimeoutExpired):
        process.wait(_GRACE_S)
    process.kill()
    process.stdout.close()
    return process.wait()


def _remove_drafts(job: Job) -> None:
    for path in job.outputs.files().values():
        with suppress(OSError):
            for draft in (job.folder / path).parent.glob(f".{glob.escape(path.name)}.[0-9]*.part"):
                draft.unlink()
