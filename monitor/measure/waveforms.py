"""Cutting waveforms into gapless 10- or 12-cycle windows that follow the measured frequency."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.blocks import NS_PER_S, Floats, Times, WaveformBlock
from monitor.measure import fit
from monitor.measure.dft import Singles, measure_window, rms_range
from monitor.measure.rows import BASE_NS, Rows

TICK_NS = 600 * NS_PER_S
GROUPS_PER_TICK = 1000
LEAST_RATE_HZ = 380.0
"""Eight samples a cycle. Slower recordings hold envelopes, not waveforms."""

_WINDOWS_PER_GROUP = 15
_SETTLED_HZ = 0.01
_TRIES = 5
_RANGE = 0.2
_HALF_CYCLE_NS = 13_000_000
_LONGEST_NS = 270_000_000
"""A window at the lowest frequency followed, with its ramp."""


class _Value(NamedTuple):
    start_ns: int
    end_ns: int
    span_ns: tuple[int, int]
    """The samples that went into it."""
    phasors: list[complex]
    """At the middle of the window, against a cosine that peaks then."""
    frequency_hz: float
    flagged: bool
    group: int


@dataclass(slots=True)
class _Run:
    """Samples with no gap among them, and where its next window starts."""

    time_ns: Times
    samples: Singles
    rate_hz: float
    start_ns: int
    after_gap: bool
    windows: int = 0
    ordinal: int | None = None
    """The next window's place since the last ten-minute tick."""
    frequency_hz: float | None = None


class WaveformReducer:
    """Turns chosen columns of one device's waveform blocks into Rows.

    The first `leading` columns tell the frequency and are watched for dips.
    """

    def __init__(self, columns: Sequence[int], leading: int, nominal_hz: float | None) -> None:
        self.nominal_hz = nominal_hz
        self._columns = list(columns)
        self._leading = leading
        self._run: _Run | None = None
        self._started = False
        self._synchronised = False
        self._skew_s = np.zeros(len(columns))

    def feed(self, block: WaveformBlock) -> list[Rows]:
        """Take a block that is later than the one before it."""
        if block.rate_hz < LEAST_RATE_HZ:
            return []
        self._synchronised = block.synchronised
        if block.skew_s is not None:
            self._skew_s = np.array(block.skew_s)[self._columns]
        longest_step_ns = int(1.6 * NS_PER_S / block.rate_hz)
        cuts = [0, *(np.flatnonzero(np.diff(block.time_ns) > longest_step_ns) + 1), len(block)]
        found: list[Rows] = []
        for first, last in pairwise(cuts):
            time_ns, run = block.time_ns[first:last], self._run
            if run and (
                time_ns[0] - run.time_ns[-1] > longest_step_ns or abs(block.rate_hz / run.rate_hz - 1) > 0.05
            ):
                found += self.flush()
            found += self._cut(self._append(time_ns, block.values[first:last], block.rate_hz), final=False)
        return found

    def flush(self) -> list[Rows]:
        """End the run of samples, as a gap does. A run shorter than one window gives its cycles."""
        run, self._run = self._run, None
        if run is None or len(run.time_ns) < 8:
            return []
        return self._cut(run, final=True) or ([] if run.windows else self._per_cycle(run))

    def _append(self, time_ns: Times, values: Floats, rate_hz: float) -> _Run:
        if self._run is None:
            empty = np.empty((len(self._columns), 0), np.float32)
            self._run = _Run(time_ns[:0], empty, rate_hz, int(time_ns[0]), after_gap=self._started)
            self._started = True
        run = self._run
        kept = len(run.time_ns)
        samples = np.empty((len(self._columns), kept + len(time_ns)), np.float32)
        samples[:, :kept] = run.samples
        for row, column in zip(samples, self._columns, strict=True):
            row[kept:] = values[:, column]
        run.time_ns, run.samples, run.rate_hz = np.concatenate((run.time_ns, time_ns)), samples, rate_hz
        return run

    def _cut(self, run: _Run, *, final: bool) -> list[Rows]:
        # Waiting for the longest possible window makes the result independent of the blocks' sizes.
        values = []
        last_ns = int(run.time_ns[-1])
        while final or last_ns >= run.start_ns + _LONGEST_NS:
            if (value := self._next_window(run)) is None:
                break
            values.append(value)
        if not values:
            return []
        rows = self._rows(run, values, halves=2 * self._cycles() + 2)
        keep = max(0, int(run.time_ns.searchsorted(run.start_ns - _HALF_CYCLE_NS)) - 2)
        run.time_ns, run.samples = run.time_ns[keep:].copy(), run.samples[:, keep:].copy()
        return [rows]

    def _cycles(self) -> int:
        return 12 if self.nominal_hz == 60 else 10

    def _next_window(self, run: _Run) -> _Value | None:
        left_s = (int(run.time_ns[-1]) - run.start_ns) / NS_PER_S + 1.5 / run.rate_hz
        if left_s < 0.15:
            return None
        frequency_hz = run.frequency_hz or self._acquire(run)
        nominal_hz, cycles = self.nominal_hz or 50.0, self._cycles()
        for _ in range(_TRIES):
            tried_hz = min(max(frequency_hz, (1 - _RANGE) * nominal_hz), (1 + _RANGE) * nominal_hz)
            # At either end of a run there are no samples to share, so the ramps move inside.
            inset = 0.0 if run.windows and left_s * tried_hz >= cycles + 0.5 else 0.5
            edges = (inset, cycles - inset)
            window = measure_window(
                run.time_ns, run.samples, run.rate_hz, run.start_ns, tried_hz, edges, self._leading
            )
            frequency_hz = tried_hz + window.slip_hz if window.coherent else tried_hz
            if abs(frequency_hz - tried_hz) < _SETTLED_HZ:
                break
        if left_s * frequency_hz < cycles:
            return None

        followed = window.coherent and abs(frequency_hz - tried_hz) < 10 * _SETTLED_HZ
        length_ns = round(cycles * NS_PER_S / (frequency_hz if followed else tried_hz))
        beyond_ns = round((0.5 - inset) * length_ns / cycles)
        to_middle = cmath.rect(1, np.pi * tried_hz * length_ns / NS_PER_S)
        value = _Value(
            start_ns=run.start_ns,
            end_ns=run.start_ns + length_ns,
            span_ns=(run.start_ns - beyond_ns, run.start_ns + length_ns + beyond_ns),
            phasors=[phasor * to_middle for phasor in window.phasors],
            frequency_hz=frequency_hz if followed else np.nan,
            flagged=not followed or (run.after_gap and not run.windows),
            group=_next_group(run),
        )
        run.frequency_hz = frequency_hz if followed else None
        _advance(run, value.end_ns)
        return value

    def _acquire(self, run: _Run) -> float:
        first, last = run.time_ns.searchsorted([run.start_ns, run.start_ns + BASE_NS])
        time_s = (run.time_ns[first:last] - run.start_ns) / NS_PER_S
        frequency_hz = fit.scan_frequency(time_s, run.samples[: self._leading, first:last].astype(float))
        self.nominal_hz = self.nominal_hz or fit.nominal_for(frequency_hz)
        return frequency_hz

    def _per_cycle(self, run: _Run) -> list[Rows]:
        time_s = (run.time_ns - run.start_ns) / NS_PER_S
        whole = run.samples.astype(float)
        frequency_hz, measured = fit.find_frequency(time_s, whole[: self._leading], self.nominal_hz)
        self.nominal_hz = self.nominal_hz or fit.nominal_for(frequency_hz)
        values, group = [], _next_group(run)
        for cycle, which in enumerate(fit.cycle_slices(time_s, frequency_hz)):
            start_ns, end_ns = (run.start_ns + round(c * NS_PER_S / frequency_hz) for c in (cycle, cycle + 1))
            samples = whole[:, which]
            phasors = fit.fit_phasors(time_s[which] - (cycle + 0.5) / frequency_hz, samples, frequency_hz)
            power = np.sum(np.abs(phasors[: self._leading]) ** 2)
            noise = not power > 0.7 * samples[: self._leading].var(axis=1).sum()
            told_hz = frequency_hz if measured else np.nan
            span_ns = (start_ns, end_ns)
            values.append(_Value(*span_ns, span_ns, phasors.tolist(), told_hz, run.after_gap or noise, group))
        return [self._rows(run, values, halves=2)] if values else []

    def _rows(self, run: _Run, values: list[_Value], halves: int) -> Rows:
        start_ns, end_ns, span_ns, phasors, frequency_hz, flagged, group = map(
            np.array, zip(*values, strict=True)
        )
        width_ns = span_ns[:, 1:] - span_ns[:, :1]
        # A window with its ramps inside spans a cycle less, but the RMS must still be over whole cycles.
        half_ns = (end_ns - start_ns)[:, None] / (2 if halves == 2 else halves - 2)
        steps = np.minimum(np.arange(halves + 1), np.round(width_ns / half_ns))
        low, high = rms_range(
            run.time_ns, run.samples[: self._leading], span_ns[:, :1] + (steps * half_ns).astype(np.int64)
        )

        centre_ns = start_ns + (end_ns - start_ns) // 2
        nominal_hz = self.nominal_hz or 50.0
        delay_s = (centre_ns % NS_PER_S)[:, None] / NS_PER_S + self._skew_s
        return Rows(
            time_ns=end_ns,
            centre_ns=centre_ns,
            step_s=(end_ns - start_ns) / NS_PER_S,
            phasors=phasors * np.exp(-2j * np.pi * nominal_hz * delay_s),
            frequency_hz=frequency_hz,
            low=low,
            high=high,
            flagged=flagged,
            synchronised=np.full(len(values), self._synchronised),
            group=group,
        )


def _next_group(run: _Run) -> int:
    if run.ordinal is None:
        run.ordinal = run.start_ns % TICK_NS // BASE_NS
    return run.start_ns // TICK_NS * GROUPS_PER_TICK + run.ordinal // _WINDOWS_PER_GROUP


def _advance(run: _Run, end_ns: int) -> None:
    """Start the next window at this one's end, or at a ten-minute tick that it has reached."""
    tick_ns = (run.start_ns // TICK_NS + 1) * TICK_NS
    run.windows += 1
    if end_ns < tick_ns - _HALF_CYCLE_NS // 10:
        run.start_ns, run.ordinal = end_ns, (run.ordinal or 0) + 1
    else:
        run.start_ns, run.ordinal = tick_ns, 0
