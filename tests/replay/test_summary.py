import numpy as np
import pytest

from monitor.api import analyse
from tests.support.signals import phases


@pytest.mark.parametrize("last_s", [None, 30_000])
def test_statistics_of_a_long_run_match_numpy(last_s):
    vuf = np.random.default_rng(0).gamma(4, 0.25, 260_000)
    (bus,) = analyse(np.arange(len(vuf)) / 5, phases(1000, 10 * vuf), {}, last_s=last_s)["buses"]
    kept = vuf[-5 * last_s :] if last_s else vuf
    expected = {"rms": np.sqrt(np.mean(kept**2)), "p95": np.percentile(kept, 95), "max": kept.max()}
    assert bus["vuf_percent"] == pytest.approx(expected, rel=2e-4)
    assert bus["value_count"] == len(kept)


def test_flagged_values_are_counted_and_left_out():
    voltage = np.tile(phases(1000, 10), (100, 1))
    voltage[40:45, 0] *= 0.5
    (bus,) = analyse(np.arange(100) / 5, voltage, {})["buses"]
    assert (bus["flagged_count"], bus["vuf_percent"]["max"]) == (5, pytest.approx(1))
