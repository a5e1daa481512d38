"""The fundamental over one window of whole cycles.

The window is the rectangular one of IEC 61000-4-30 with each edge smoothed over one cycle. The
ramps of neighbouring windows add up to one, so every sample counts equally, and the edges need not
fall on samples. Smoothing also doubles the window's zeros at the harmonics, which keeps V1 out of
V2 at 16 samples a cycle and while the frequency moves.
"""

from typing import NamedTuple

import numpy as np

from drivers.blocks import NS_PER_S, Complexes, Floats, Times

_TURN = np.float32(2 * np.pi)
_COHERENT = 0.5


class Window(NamedTuple):
    phasors: Complexes
    """RMS, against a cosine of the given frequency that peaks at the window's start."""
    slip_hz: float
    """How far the signal's frequency is above the given one."""
    coherent: bool
    """False for noise, and when the given frequency is several hertz off."""


def measure_window(
    time_ns: Times,
    samples: Floats,
    start_ns: int,
    frequency_hz: float,
    edges: tuple[float, float],
    leading: int,
) -> Window:
    """Transform samples of shape (channels, n).

    `edges` are the middles of the two ramps in cycles after `start_ns`, a whole number apart. The
    first `leading` channels tell the frequency.
    """
    cycle_ns = NS_PER_S / frequency_hz
    corners = (edges[0] - 0.5, edges[0] + 0.5, edges[1] - 0.5, edges[1] + 0.5)
    first, risen, falling, last = time_ns.searchsorted([start_ns + round(c * cycle_ns) for c in corners])
    up, down = slice(0, risen - first), slice(falling - first, last - first)
    samples = samples[:, first:last]

    # Single precision is ten times as fast here, and its rounding averages out below 1e-6.
    cycles = (time_ns[first:last] - start_ns).astype(np.float32) * np.float32(1 / cycle_ns)
    angle = cycles * _TURN
    kernel = np.empty((2, len(cycles)))
    kernel[0], kernel[1] = np.cos(angle), np.sin(angle)

    ends, weight = [], float(falling - risen)
    for part, along in ((up, cycles[up] - corners[0]), (down, corners[3] - cycles[down])):
        turned = along * _TURN
        slope = 1 - np.cos(turned)
        ends.append(samples[:leading, part] @ (kernel[:, part] * slope).T)
        ramp = along - np.sin(turned) / _TURN
        kernel[:, part] *= ramp
        weight += float(ramp.sum())

    phasors = _as_phasors(samples @ kernel.T) * (np.sqrt(2) / weight)
    early, late = _as_phasors(ends[0]), _as_phasors(ends[1])
    turn = complex(np.vdot(early, late))
    ends_power = (np.vdot(early, early).real + np.vdot(late, late).real) / max(1, risen - first) ** 2
    coherent = bool(np.vdot(phasors[:leading], phasors[:leading]).real > _COHERENT * ends_power > 0)
    slip_hz = float(np.angle(turn)) / (2 * np.pi) * frequency_hz / (edges[1] - edges[0])
    return Window(phasors, slip_hz, coherent)


def _as_phasors(cosine_and_sine: Floats) -> Complexes:
    return np.ascontiguousarray(cosine_and_sine).view(np.complex128)[:, 0].conj()


def rms_range(time_ns: Times, samples: Floats, half_cycles_ns: Times) -> tuple[Floats, Floats]:
    """Lowest and highest one-cycle RMS, refreshed each half cycle, as dips are defined.

    `half_cycles_ns` has the shape (windows, edges), and a shorter window repeats its last edge. The
    results have the shape (windows, channels).
    """
    flat_ns = half_cycles_ns.ravel()
    after = np.clip(time_ns.searchsorted(flat_ns), 1, len(time_ns) - 1)
    # Counting parts of samples matters at 16 a cycle, where rounding would shift the RMS by 3 %.
    part = (flat_ns - time_ns[after - 1]) / (time_ns[after] - time_ns[after - 1])
    position = np.clip(after - 0.5 + part, 0, len(time_ns) - 1e-6)
    whole = position.astype(np.intp)

    squares = np.square(samples)
    between = np.add.reduceat(squares, whole, axis=1)
    between[:, :-1] *= whole[1:] > whole[:-1]
    shape = (len(samples), *half_cycles_ns.shape)
    before_edge = (squares[:, whole] * (position - whole)).reshape(shape)
    halves = between.reshape(shape)[..., :-1] + np.diff(before_edge)
    counts = np.diff(position.reshape(half_cycles_ns.shape))
    mean_squares = (halves[..., 1:] + halves[..., :-1]) / np.maximum(counts[:, 1:] + counts[:, :-1], 1e-9)
    rms = np.sqrt(np.maximum(mean_squares, 0))
    whole_cycle = np.diff(half_cycles_ns)[:, 1:] > 0
    return rms.min(axis=2, where=whole_cycle, initial=np.inf).T, rms.max(
        axis=2, where=whole_cycle, initial=0
    ).T
