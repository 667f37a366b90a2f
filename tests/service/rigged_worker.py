"""The real command line, with faults and a movable clock that a test sets off through files.

The folder named by RIG may hold these files:

`shift`             seconds added to the clock
`crash`             die once, just before alarms are published
`crash-in-tallies`  die once, with half of a shard's tallies written
`stall-NAME`        that monitor's scans hang
`stall-shardN`      that shard's counting hangs. `stall` in a worker's own `state_dir` holds up all its shards
`fail-shardN`       that shard's counting raises
"""

import asyncio
import os
import signal
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from streamscan.cli import main
from streamscan.engine.job import Job
from streamscan.service.counting import follower
from streamscan.service.counting.shard import Shard
from streamscan.service.delivery.outbox import Outbox
from streamscan.service.publisher import Publisher
from streamscan.service.shards import follower as sharded_follower
from streamscan.service.shards import holder
from streamscan.service.shards.held_shard import HeldShard

RIG = Path(os.environ["RIG"])
real_time, real_send, real_run = time.time, Outbox.send, Job.run
real_publish, real_read, real_fold = Publisher.publish, HeldShard._read, Shard._fold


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


async def publish_or_crash(self, *records):
    pages = [each for each in records if each.topic.endswith(".tallies") and each.key.count(b"/") == 2]
    if pages:
        with suppress(FileNotFoundError):
            (RIG / "crash-in-tallies").unlink()
            await real_publish(self, pages[0])
            os.kill(os.getpid(), signal.SIGKILL)
    return await real_publish(self, *records)


async def read_unless_stalled(self, records):
    stalls = RIG / f"stall-shard{self.number}", Path(os.environ["STREAMSCAN_STATE_DIR"], "stall")
    while any(map(Path.exists, stalls)):
        await asyncio.sleep(0.05)
    is_failing = (RIG / f"fail-shard{self.number}").exists()
    self.shard._fold = (lambda run: 1 / 0) if is_failing else partial(real_fold, self.shard)
    await real_read(self, records)


def is_warm_up(job):
    return job.monitor.regions.ids[0] == "0"


def run_unless_stalled(self, threads=None, began=None):
    while not is_warm_up(self) and (RIG / f"stall-{self.name}").exists():
        time.sleep(0.05)
    return real_run(self, threads, began)


if __name__ == "__main__":
    time.time, Outbox.send, Job.run = shifted_time, send_or_crash, run_unless_stalled
    Publisher.publish, HeldShard._read = publish_or_crash, read_unless_stalled
    follower.CHECKPOINT_SECONDS = 0.5
    sharded_follower.CLOSE_PATIENCE_SECONDS, holder.RETRY_SECONDS = 25, 2
    main()
