import asyncio
from unittest import mock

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
