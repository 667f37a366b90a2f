import sys

import pytest

from tests.service.chaos import FAULTS, run_chaos
from tests.shared import require


@pytest.mark.timeout(1200)
@pytest.mark.installed
def test_three_workers_come_through_one_fault_of_each_kind(tmp_path):
    require(sys.platform == "linux", "limiting another process's file size needs Linux")
    run_chaos(tmp_path, faults=len(FAULTS), seed=0)
