"""The simulated substation, as the recordings that the benchmarks read."""

import numpy as np

from monitor.simulate.files import write_recording
from monitor.simulate.substation import FEEDERS, Substation, time_grid

S = 10**9
DAY_S = 86_400
START_NS = int(np.datetime64("2026-01-05T00:00:00", "ns").astype(np.int64))
SUBSTATION = Substation()

RATE_HZ = 12_800
STEPS = np.array([0.3] * 3 + [0.01] * 3)
"""V or A for each step of a stored sample."""
ROW = np.dtype([("number", "<u4"), ("stamp", "<u4"), ("samples", "<i2", 6)])
_NAMES = ("Va", "Vb", "Vc", "Ia", "Ib", "Ic")
_ENVELOPE_HZ = 200
_PIECE_S = 2


def write_table(path, duration_s, rate_hz=5):
    write_recording(path, SUBSTATION, START_NS, duration_s, rate_hz=rate_hz)
    return path


def write_comtrade(path, duration_s):
    """The bus voltage and the feeders' summed current, with a harmonic, noise and a moving frequency."""
    chance = np.random.default_rng(1)
    noise = chance.normal(0, 3, (2 * _PIECE_S * RATE_HZ, 6))
    count = _PIECE_S * RATE_HZ
    carrier = np.exp(2j * np.pi * 50 * np.arange(count) / RATE_HZ).reshape(_PIECE_S * _ENVELOPE_HZ, -1)
    basis = np.stack((carrier.real, -carrier.imag, (carrier**5).real, -(carrier**5).imag), axis=2)
    with path.with_suffix(".dat").open("wb") as file:
        for first_s in range(0, duration_s, _PIECE_S):
            time_ns = time_grid(START_NS + first_s * S, START_NS + (first_s + _PIECE_S) * S, _ENVELOPE_HZ)
            values = SUBSTATION.phasors(time_ns, _ENVELOPE_HZ).values
            current = values[:, 3:].reshape(-1, len(FEEDERS), 3).sum(axis=1)
            peak = np.sqrt(2) * np.hstack((values[:, :3], current)) / STEPS
            fifth = 0.02 * abs(peak) * (peak / abs(peak)) ** 5
            samples = (basis @ np.stack((peak.real, peak.imag, fifth.real, fifth.imag), axis=1)).reshape(
                -1, 6
            )
            rows, index = np.empty(count, ROW), first_s * RATE_HZ + np.arange(count)
            rows["number"], rows["stamp"] = index + 1, index * 10**6 // RATE_HZ
            rows["samples"] = np.rint(samples + noise[chance.integers(count) :][:count])
            file.write(rows.tobytes())
    analogs = [
        f"{number},{name},{name[1].upper()},,{'V' if name[0] == 'V' else 'A'},{step},0,0,-32767,32767,1,1,P"
        for number, (name, step) in enumerate(zip(_NAMES, STEPS, strict=True), start=1)
    ]
    rates, start = ["1", f"{RATE_HZ},{duration_s * RATE_HZ}"], "05/01/2026,00:00:00.000000"
    lines = ["Benchmark,vumon,1999", "6,6A,0D", *analogs, "50", *rates, start, start, "BINARY", "1", ""]
    path.write_bytes("\r\n".join(lines).encode())
    return path


def truth(duration_s):
    return SUBSTATION.truth(START_NS, START_NS + round(duration_s * S))
