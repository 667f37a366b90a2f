from unittest import mock

import numba
import numpy as np

from streamscan.engine.coverage import sources
from streamscan.engine.warm_up import warm_up
from tests.oncall.triage.town import HISTORY, new_engine, usual
from tests.simulated import FIRST


def test_a_feed_of_several_facilities_needs_no_other_outage_kernel_than_the_warm_up():
    engine = new_engine(feed_health=True)
    engine.add(usual(np.random.default_rng(0)))
    with mock.patch.object(sources, "follow_sources", wraps=sources.follow_sources) as kernel:
        warm_up(engine.monitors.values())
        assert engine.scan("m0", FIRST + HISTORY, now=0).status == "ok"
    assert len({numba.typeof(call.args) for call in kernel.call_args_list}) == 1
