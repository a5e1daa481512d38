from dataclasses import replace

import numpy as np
import pytest

from drivers.clock import ClockGuard
from tests.support.signals import START_NS, frames, phases

YEAR_S = 365 * 86_400


def errors_s(device_error_s, *, locked=False, seconds=40):
    """Send a block each second, and return how far each corrected one ends from the host's time."""
    guard, found = ClockGuard(), []
    for second in range(seconds):
        block = frames(phases(230), duration_s=1, rate_hz=10, start_s=second + device_error_s(second))
        host_ns = START_NS + (second + 1) * 10**9
        corrected = guard.correct(replace(block, synchronised=locked), host_ns)
        assert corrected.synchronised == (locked and not guard.offset_ns)
        found.append((corrected.time_ns[-1] - host_ns) / 1e9)
    return np.array(found)


def test_a_good_clock_is_left_alone():
    assert errors_s(lambda _: -0.7) == pytest.approx(-0.8)


@pytest.mark.parametrize("locked", [False, True])
@pytest.mark.parametrize("error_s", [-19.6 * YEAR_S, 30 * YEAR_S])
def test_a_clock_that_is_years_off_is_corrected_from_the_first_block(error_s, locked):
    assert np.abs(errors_s(lambda _: error_s, locked=locked)).max() < 0.2


@pytest.mark.parametrize("error_s", [-3600, -20, 20])
def test_a_free_clock_that_keeps_its_distance_is_corrected_within_seconds(error_s):
    assert np.abs(errors_s(lambda _: error_s)[7:]).max() < 0.2


def test_a_locked_clock_is_believed_over_the_host():
    assert errors_s(lambda _: 45, locked=True) == pytest.approx(44.9)


@pytest.mark.parametrize("locked", [False, True])
def test_one_stamp_from_the_future_is_never_passed_on(locked):
    assert np.abs(errors_s(lambda second: 3600 * (second == 10), locked=locked)).max() < 0.2


@pytest.mark.parametrize("locked", [False, True])
def test_a_step_back_costs_only_seconds(locked):
    assert np.abs(errors_s(lambda second: -3600 * (second >= 10), locked=locked)[17:]).max() < 0.2


def test_a_backlog_that_catches_up_keeps_its_own_times():
    guard = ClockGuard()
    for second in range(30):
        block = frames(phases(230), duration_s=21, rate_hz=10, start_s=21 * second - 620)
        assert guard.correct(block, START_NS + second * 10**9) is block
