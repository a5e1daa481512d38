"""Telling a meter's readings from numbers that a wrong register map made up. No I/O."""

import numpy as np

from drivers.blocks import Complexes
from drivers.modbus import phasors
from drivers.modbus.profile import Reading
from drivers.modbus.registers import Readings
from drivers.modbus.settings import UnitSettings

_LARGEST = {"v": 2e6, "a": 5e5, "w": 1e10, "var": 1e10, "deg": 720.0}
"""By the unit that ends a reading's name. The frequency is not here: a wrong one is only left out."""
_SMALLEST_V = 1e-9
_LEAST_LEAD = 0.03
_MAGNITUDES: tuple[Reading, ...] = ("voltage_v", "line_voltage_v")
_TURN = np.exp(2j * np.pi / 3 * np.arange(3))


def impossible(readings: Readings, unit: UnitSettings) -> str | None:
    """Why no state of a power system, not even a fault, could give these readings."""
    for name, values in readings.items():
        wrong = np.abs(values) > _LARGEST.get(name.rpartition("_")[2], np.inf)
        if name in _MAGNITUDES:
            wrong |= (values != 0) & (values < _SMALLEST_V)
        if wrong.any():
            return f"{name} reads {values[wrong][0]:.4g}"
    size_v = np.abs(phasors.voltages(readings, unit))
    if np.isnan(size_v).all():
        return "the voltages are missing or do not fit a three-phase set"
    if 0 < np.nanmax(size_v) < _SMALLEST_V:
        return f"the voltages read {np.nanmax(size_v):.4g} V"
    return None


def implausible(readings: Readings, unit: UnitSettings) -> str | None:
    """Why these are not the readings of a live, healthy bus."""
    if reason := impossible(readings, unit):
        return reason
    size_v = np.abs(phasors.voltages(readings, unit))
    if not size_v.min() > max(0.1, size_v.max() / 2):
        return f"the voltages read {', '.join(f'{size:.4g}' for size in size_v)} V"
    if misfit(readings, unit) > 0.05:
        return "the voltages disagree with the meter's other voltage registers"
    return None


def mirrored(readings: Readings, unit: UnitSettings) -> str | None:
    """Why the angles must have the wrong sign, judged by what the meter works out for itself."""
    if not phasors.has_angles(readings):
        return None
    voltage_v = phasors.voltages(readings, unit)
    positive_v, negative_v = _sequence_sizes(voltage_v)
    if "positive_sequence_v" in readings:
        own_positive_v, own_negative_v = readings["positive_sequence_v"], readings["negative_sequence_v"]
        if (negative_v > 2 * positive_v and own_positive_v[0] > 2 * own_negative_v[0]) or (
            positive_v > 2 * negative_v and own_negative_v[0] > 2 * own_positive_v[0]
        ):
            return "the phasors turn the other way than the meter's own sequence values say"
        return None
    # The sign of Q is a setting in some meters, so it counts only together with a reverse rotation.
    current_a = phasors.currents(readings, unit, voltage_v)
    if negative_v > 2 * positive_v and current_a is not None and "reactive_power_var" in readings:
        power_va = (voltage_v * current_a.conj()).sum()
        own_q_var = readings["reactive_power_var"].sum() * (-1 if unit.reverse_q else 1)
        if power_va.imag * own_q_var < 0 and abs(power_va.imag) > 0.02 * abs(power_va):
            return "the phasors turn backwards and contradict the meter's own reactive power"
    return None


def leads(readings: Readings, unit: UnitSettings) -> bool:
    """The currents come from P and Q, and lead on every phase, as they would with the wrong sign of Q."""
    if readings.keys() & {"current_real_a", "current_angle_deg"} or "active_power_w" not in readings:
        return False
    p_w, q_var = readings["active_power_w"], readings["reactive_power_var"] * (-1 if unit.reverse_q else 1)
    # A reversed transformer turns P and Q alike, so their product still tells.
    return bool((p_w > 0).sum() >= 2 and (p_w * q_var < -_LEAST_LEAD * p_w**2).all())


def misfit(readings: Readings, unit: UnitSettings) -> float:
    """How far registers that must agree are apart, as a part of the voltage; 0 if there are none."""
    voltage_v = phasors.voltages(readings, unit)
    if "positive_sequence_v" in readings:
        own = np.concatenate([readings["positive_sequence_v"], readings["negative_sequence_v"]])
        apart_v = np.sort(own) - np.sort(_sequence_sizes(voltage_v))
    elif "voltage_v" in readings and "line_voltage_v" in readings:
        line_v = np.abs(voltage_v - np.roll(voltage_v, -1))
        apart_v = np.concatenate(
            [np.abs(voltage_v) - readings["voltage_v"], line_v - readings["line_voltage_v"]]
        )
    else:
        return 0.0
    return float(np.nan_to_num(np.abs(apart_v)).max() / np.abs(voltage_v).max())


def _sequence_sizes(voltage_v: Complexes) -> tuple[float, float]:
    return abs(voltage_v @ _TURN) / 3, abs(voltage_v @ _TURN.conj()) / 3
