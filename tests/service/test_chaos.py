import sys

import pytest

from tests.service.chaos import FAULTS, OF_SHARDS, Chaos, run_chaos
from tests.shared import require

WITH_SHARDS = [*OF_SHARDS, Chaos.freeze_a_worker, Chaos.restart_the_broker, Chaos.corrupt_a_checkpoint]


@pytest.mark.timeout(1200)
@pytest.mark.installed
@pytest.mark.parametrize(("shards", "kinds"), [(1, FAULTS), (6, WITH_SHARDS)])
def test_three_workers_come_through_one_fault_of_each_kind(tmp_path, shards, kinds):
    require(sys.platform == "linux", "limiting another process's file size needs Linux")
    run_chaos(tmp_path, faults=len(kinds), seed=0, shards=shards, kinds=kinds)
