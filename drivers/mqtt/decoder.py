"""From a message's bytes to a block, in the format that the site file names. No I/O."""

import math

from drivers.blocks import Block, PhasorBlock
from drivers.mqtt import mapped, payload, phasor_json, waveform
from drivers.mqtt.settings import MappedChannel, MappingSettings, MqttSettings

PQOPEN = MappingSettings(
    time="timestamp",
    frequency="data.Freq",
    channels={
        f"{ours}{phase}": MappedChannel(
            magnitude=f"data.{theirs}{number}_H1_rms", angle=f"data.{theirs}{number}_H1_phi"
        )
        for ours, theirs in (("V", "U"), ("I", "I"))
        for number, phase in enumerate("abc", 1)
    },
)


def device_of(settings: MqttSettings, topic: str) -> str:
    """The topic; for pqopen, the id in `dt/pqopen/ID/agg_data/json`."""
    levels = topic.split("/")
    if settings.format == "pqopen" and len(levels) >= 3 and levels[-3]:
        return levels[-3]
    return topic


def decode(settings: MqttSettings, device: str, message: bytes, arrival_ns: int) -> Block | None:
    """None for a message that is not meant for us. Raises MalformedError, and nothing else."""
    message = payload.unpack(message)
    if settings.format == "vumon" and message.startswith(waveform.MAGIC):
        return waveform.decode(message, device)
    document = payload.parse_json(message)
    if settings.format == "pqopen":
        return _pqopen(document, device, settings.interval_s)
    if settings.mapping is not None and settings.interval_s is not None:
        return mapped.decode(document, settings.mapping, device, settings.interval_s, arrival_ns)
    return phasor_json.decode(document, device, settings.interval_s)


def _pqopen(document: object, device: str, wanted_interval_s: float | None) -> PhasorBlock | None:
    if mapped.look_up(document, "type") in ("timeseries_data", "event"):
        return None
    interval = mapped.look_up(document, "interval_sec")
    # All of a device's storage plans share one topic.
    if wanted_interval_s and not math.isclose(payload.number(interval, "interval_sec"), wanted_interval_s):
        return None
    return mapped.decode(document, PQOPEN, device, payload.interval_s(interval, "interval_sec"), 0)
