import asyncio

import pytest

from drivers.contract import Counters
from drivers.errors import DeviceError
from drivers.reconnect import stay_connected


class Flaky:
    def __init__(self):
        self.counters = Counters()
        self.faults = [DeviceError("refused"), KeyError("hunter2")]

    async def blocks(self):
        if self.faults:
            raise self.faults.pop(0)
        yield "block"
        await asyncio.Event().wait()


def test_a_driver_is_retried_through_expected_and_unexpected_faults():
    async def scenario():
        arrived, statuses = asyncio.Event(), []
        task = asyncio.create_task(stay_connected(Flaky(), lambda _: arrived.set(), statuses.append))
        await arrived.wait()
        task.cancel()
        return statuses

    assert asyncio.run(scenario()) == ["refused", "unexpected KeyError in the driver", None]


class HangsUp:
    counters = Counters()

    async def blocks(self):
        yield "block"


def test_a_peer_that_keeps_hanging_up_is_tried_ever_less_often(monkeypatch):
    pauses_s = []

    async def sleep(seconds):
        pauses_s.append(seconds)
        if len(pauses_s) == 8:
            raise TimeoutError

    monkeypatch.setattr(asyncio, "sleep", sleep)
    with pytest.raises(TimeoutError):
        asyncio.run(stay_connected(HangsUp(), lambda _: None, lambda _: None))
    assert pauses_s == pytest.approx([0.5, 1, 2, 4, 8, 15, 15, 15], rel=0.21)
