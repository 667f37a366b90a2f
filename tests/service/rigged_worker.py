"""The real command line, with faults and a movable clock that a test sets off through files.

The folder named by RIG may hold `shift` (seconds added to the clock), `crash` (die once, just before alarms are
published) and `stall-NAME` (that monitor's scans hang while the file exists).
"""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from streamscan.cli import main
from streamscan.engine.job import Job
from streamscan.service.counting import follower
from streamscan.service.delivery.outbox import Outbox

RIG = Path(os.environ["RIG"])
real_time, real_send, real_run = time.time, Outbox.send, Job.run


def shifted_time():
    with suppress(FileNotFoundError):
        return real_time() + float((RIG / "shift").read_text())
    return real_time()


async def send_or_crash(self, records):
    if any(record.alarms for record in records):
        with suppress(FileNotFoundError):
            (RIG / "crash").unlink()
            os.kill(os.getpid(), signal.SIGKILL)
    await real_send(self, records)


def is_warm_up(job):
    return job.monitor.regions.ids[0] == "0"


def run_unless_stalled(self, threads=None, began=None):
    while not is_warm_up(self) and (RIG / f"stall-{self.name}").exists():
        time.sleep(0.05)
    return real_run(self, threads, began)


if __name__ == "__main__":
    time.time, Outbox.send, Job.run = shifted_time, send_or_crash, run_unless_stalled
    follower.CHECKPOINT_SECONDS = 0.5
    main()
