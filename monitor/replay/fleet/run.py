"""Running the jobs, so that each has an outcome however the run ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from drivers.errors import VumonError
from monitor.replay.fleet.cluster import connect, run_on_cluster
from monitor.replay.fleet.job import Job, Outcome
from monitor.replay.fleet.local import run_locally, usable_cores
from monitor.replay.fleet.worker import UNFINISHED

_INTERRUPTED = 130


@dataclass(frozen=True, slots=True)
class Fleet:
    sites: list[tuple[Job, Outcome]]
    """In the order of the arguments."""
    interrupted: bool

    def exit_status(self) -> int:
        if self.interrupted:
            return _INTERRUPTED
        if all(outcome.bad_input for _, outcome in self.sites):
            return 2
        return int(any(outcome.error for _, outcome in self.sites))


def run_fleet(
    jobs: Sequence[Job], at_once: int | None, scheduler: str | None, say: Callable[[str], None]
) -> Fleet:
    """`say` takes lines of progress."""
    outcomes: dict[str, Outcome] = {}

    def finished(job: Job, outcome: Outcome) -> None:
        outcomes[job.name] = outcome
        state = f"failed: {outcome.error}" if outcome.error else "done"
        say(f"[{len(outcomes)}/{len(jobs)}] {job.name}: {state}")

    start = f"Replaying {len(jobs):,} site{'s' * (len(jobs) > 1)}, one for each argument,"
    unfinished, interrupted = UNFINISHED, False
    try:
        if scheduler is None:
            at_once = min(at_once or usable_cores(), len(jobs))
            say(f"{start} {at_once} at a time")
            run_locally(jobs, at_once, finished)
        else:
            with connect(scheduler) as client:
                say(f"{start} on {scheduler}")
                try:
                    run_on_cluster(client, jobs, at_once or len(jobs), finished)
                except VumonError as error:
                    unfinished = Outcome(error=f"not replayed, as {error}")
                    say(f"Stopped, as {error}")
    except KeyboardInterrupt:
        interrupted = True
    return Fleet([(job, outcomes.get(job.name, unfinished)) for job in jobs], interrupted)
