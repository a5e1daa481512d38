"""The simulated substation as a device that publishes its phasors to an MQTT broker."""

import asyncio
import logging
import secrets
from typing import Any

import aiomqtt

from drivers.blocks import Times
from drivers.cancellation import honour_cancellation
from drivers.mqtt import phasor_json
from monitor.simulate.live import Simulation
from monitor.simulate.substation import FEEDERS

TOPIC = "vumon/simulator"
RATE_HZ = 5
ROWS_PER_MESSAGE = 200
RETRY_S = 0.5

Table = dict[str, Any]
log = logging.getLogger(__name__)


def mqtt_site(host: str, port: int) -> tuple[Table, Table, dict[str, Table]]:
    """The site-file tables of the source, the bus voltage and the feeders."""
    # The simulator's clock may run fast or begin in the past, and must not be corrected.
    source = {"type": "mqtt", "host": host, "port": port, "topics": [TOPIC], "clock": "device"}
    feeders = {feeder: {"channels": [f"{feeder}_I{phase}" for phase in "abc"]} for feeder in FEEDERS}
    return source, {"channels": ["Va", "Vb", "Vc"]}, feeders


async def publish_mqtt(simulation: Simulation, host: str, port: int) -> None:
    """Publish until cancelled. Each new connection begins with the simulation's history."""
    complained = False
    while True:
        try:
            async with aiomqtt.Client(host, port, identifier=f"vumon-sim-{secrets.token_hex(6)}") as client:
                complained = False
                async for time_ns in simulation.ticks(RATE_HZ, pause_s=0.1):
                    await _publish(client, simulation, time_ns)
                    honour_cancellation()
        except aiomqtt.MqttError as error:
            honour_cancellation()
            if not complained:
                log.warning("MQTT broker at %s:%d: %s; trying again until it is there", host, port, error)
            complained = True
            await asyncio.sleep(RETRY_S)


async def _publish(client: aiomqtt.Client, simulation: Simulation, time_ns: Times) -> None:
    block = simulation.substation.phasors(time_ns, RATE_HZ, meter="mqtt")
    for first in range(0, len(block), ROWS_PER_MESSAGE):
        message = phasor_json.encode(block.rows(slice(first, first + ROWS_PER_MESSAGE)))
        if (spoilt := simulation.faults.spoil(message)) is not None:
            # JSON has no checksum, so no reader could notice a changed digit. The message is cut instead.
            await client.publish(TOPIC, message if spoilt == message else message[: len(message) // 2], qos=1)
