import asyncio

from streamscan.base.waiting import RightOfWay


def order_of_work(longest, release_after):
    """Of one who takes the right of way until so many others have gone, and two who give it."""
    way, done = RightOfWay(), []

    async def in_the_background(name):
        async with way.given(longest):
            done.append(f"{name} begins")
            await asyncio.sleep(0)
            done.append(f"{name} ends")

    async def play():
        with way.taken():
            others = [asyncio.create_task(in_the_background(name)) for name in "ab"]
            await asyncio.gather(*others[:release_after], asyncio.sleep(0.01))
            done.append("scan ends")
        await asyncio.gather(*others)

    asyncio.run(play())
    return done


def test_background_work_waits_and_then_goes_one_at_a_time():
    assert order_of_work(600, 0) == ["scan ends", "a begins", "a ends", "b begins", "b ends"]


def test_a_long_scan_does_not_stop_it():
    assert order_of_work(0.001, 2) == ["a begins", "a ends", "b begins", "b ends", "scan ends"]
