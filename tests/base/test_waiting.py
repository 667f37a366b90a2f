import asyncio
import weakref
from unittest import mock

import pytest

from streamscan.base import waiting


def order_of_work(last_turn, release_after):
    """Of one who takes the right of way until so many others have gone, and two who give it."""
    way, done = waiting.RightOfWay(), []

    async def in_the_background(name):
        async with way.given():
            done.append(f"{name} begins")
            await asyncio.sleep(0)
            done.append(f"{name} ends")

    async def play():
        with mock.patch.object(waiting, "time", mock.Mock(**{"monotonic.side_effect": [0, last_turn]})):
            async with way.given():
                pass
        with way.taken():
            others = [asyncio.create_task(in_the_background(name)) for name in "ab"]
            await asyncio.gather(*others[:release_after], asyncio.sleep(0.01))
            done.append("scan ends")
        await asyncio.gather(*others)

    asyncio.run(play())
    return done


def test_background_work_waits_and_then_goes_one_at_a_time():
    assert order_of_work(600, 0) == ["scan ends", "a begins", "a ends", "b begins", "b ends"]


def test_scans_that_never_end_leave_it_its_share():
    assert order_of_work(0.001, 2) == ["a begins", "a ends", "b begins", "b ends", "scan ends"]


def test_an_error_from_a_thread_holds_nothing_of_the_work_that_failed():
    class Large:
        pass

    held = []

    def parse():
        large = Large()
        held.append(weakref.ref(large))
        raise KeyError

    def work():
        try:
            parse()
        except KeyError:
            raise ValueError("unreadable") from None

    with pytest.raises(ValueError, match="unreadable") as raised:
        asyncio.run(waiting.in_thread(work))
    assert held[0]() is None and raised.traceback[-1].name == "work"
