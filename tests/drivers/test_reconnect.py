import asyncio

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
