"""Phasors from meters that report no angles.

Arrays have shape (..., 3): phases a, b, c, or lines ab, bc, ca. Magnitudes cannot show the rotation, so
abc is assumed. A row is NaN where an input is missing or where no three-phase set has such magnitudes.
"""

import numpy as np

from drivers.blocks import Complexes, Floats

MISFIT_LIMIT = 0.1
"""How far a rebuilt phase voltage may be from the measured one. Harmonics explain a percent or two."""


def from_polar(magnitude: Floats, angle_deg: Floats) -> Complexes:
    """Phasors from magnitudes and angles of any one shape; NaN where either is not finite."""
    known = np.isfinite(magnitude) & np.isfinite(angle_deg)
    with np.errstate(invalid="ignore"):
        return np.where(known, magnitude * np.exp(1j * np.radians(angle_deg)), np.nan)


def line_voltages(line_v: Floats) -> Complexes:
    """Vab, Vbc and Vca from their magnitudes, with Vab at 30 degrees.

    Line voltages close a triangle, so the law of cosines gives their angles. The positive and negative
    sequence of the result are exact.
    """
    ab, bc, ca = np.moveaxis(np.asarray(line_v, dtype=np.float64), -1, 0)
    with np.errstate(all="ignore"):
        cosine = (ca**2 - ab**2 - bc**2) / (2 * ab * bc)
        v_bc = bc * (cosine - 1j * np.sqrt(1 - cosine**2))
        phasors = np.stack([ab + 0j, v_bc, -ab - v_bc], axis=-1) * np.exp(1j * np.pi / 6)
    # A dead bus has no triangle, but its voltage is known: an interruption is not missing data.
    dead = (ab == 0) & (bc == 0) & (ca == 0)
    phasors = np.where(dead[..., None], 0j, phasors)
    return _blank_rows(phasors, (ab >= 0) & (bc >= 0) & (ca >= 0))


def phase_voltages(phase_v: Floats, line_v: Floats) -> Complexes:
    """Va, Vb and Vc from the magnitudes of the phase and the line voltages, with Va at 0 degrees.

    The line voltages alone set the positive and negative sequence. The phase voltages only place the
    neutral, through differences of their squares, in which a third harmonic common to all cancels.
    """
    lines = line_voltages(line_v)
    star = (lines - np.roll(lines, 1, axis=-1)) / 3
    with np.errstate(all="ignore"):
        excess = np.square(phase_v) - np.abs(star) ** 2
        # Re(Vab * conj(V0)) and Re(Vbc * conj(V0)): two linear equations in the zero sequence.
        along_ab = (excess[..., 0] - excess[..., 1]) / 2
        along_bc = (excess[..., 1] - excess[..., 2]) / 2
        ab, bc = lines[..., 0], lines[..., 1]
        zero = 1j * (along_bc * ab - along_ab * bc) / (ab.conj() * bc).imag
        phasors = star + np.where(ab == 0, 0j, zero)[..., None]
        phasors = phasors * np.exp(-1j * np.angle(phasors[..., :1]))
        misfit_v = np.abs(np.abs(phasors) - phase_v).max(axis=-1)
    return _blank_rows(phasors, misfit_v <= MISFIT_LIMIT * np.abs(star).max(axis=-1))


def currents(voltage_v: Complexes, p_w: Floats, q_var: Floats, current_a: Floats | None = None) -> Complexes:
    """Each phase's current from its voltage phasor and power. P is positive on import, Q when inductive.

    The magnitude is |S| / |V|, which leaves out most harmonic current. Give `current_a` where the power is
    too coarse for that or its unit is unknown: P and Q then set the angle only.
    """
    with np.errstate(all="ignore"):
        phasors = np.conj((p_w + 1j * q_var) / voltage_v)
        if current_a is not None:
            phasors = np.where(current_a == 0, 0j, phasors / np.abs(phasors) * current_a)
    return np.where(np.isfinite(phasors), phasors, np.nan)


def _blank_rows(phasors: Complexes, possible: np.ndarray) -> Complexes:
    keep = possible & np.isfinite(phasors).all(axis=-1)
    return np.where(keep[..., None], phasors, np.nan)
