"""A line's sequence constants from a phase matrix, sequence impedances or conductor geometry."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from numpy.typing import ArrayLike

from drivers.blocks import Complexes, Floats
from monitor.site.network import GeometrySettings, LineSettings, MatrixSettings

_A = np.exp(2j * pi / 3)
_TO_PHASES = np.array([[1, 1, 1], [1, _A**2, _A], [1, _A, _A**2]])
_PERMITTIVITY_F_PER_KM = 8.8541878e-9


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    """A whole line as a pi section. Index 21 couples positive-sequence current to negative sequence."""

    z11_ohm: complex
    z21_ohm: complex
    z12_ohm: complex
    z20_ohm: complex
    shunt11_s: complex
    """Charging admittance of both ends together; likewise `shunt21_s`."""
    shunt21_s: complex


def line_constants(settings: LineSettings, nominal_hz: float) -> Line:
    km, omega = settings.length_km, 2 * pi * nominal_hz
    if given := settings.sequence:
        z21 = complex(given.r21_ohm_per_km, given.x21_ohm_per_km) * km
        return Line(
            z11_ohm=complex(given.r1_ohm_per_km, given.x1_ohm_per_km) * km,
            z21_ohm=z21,
            # True where the asymmetry lies in the reactances; Z_12 only enters second-order terms.
            z12_ohm=-z21.conjugate(),
            z20_ohm=0j,
            shunt11_s=1e-9j * omega * given.c1_nf_per_km * km,
            shunt21_s=0j,
        )
    if settings.geometry:
        ohm_per_km, farad_per_km = geometry_matrices(settings.geometry, nominal_hz)
    else:
        assert settings.matrix is not None
        ohm_per_km, farad_per_km = _given_matrices(settings.matrix)
    z = _to_sequence(ohm_per_km * km)
    y = _to_sequence(1j * omega * farad_per_km * km)
    return Line(
        z11_ohm=z[1][1],
        z21_ohm=z[2][1],
        z12_ohm=z[1][2],
        z20_ohm=z[2][0],
        shunt11_s=y[1][1],
        shunt21_s=y[2][1],
    )


def geometry_matrices(geometry: GeometrySettings, frequency_hz: float) -> tuple[Complexes, Floats]:
    """Return the 3 x 3 impedance (ohm/km, by Carson's simplified equations) and capacitance (F/km)."""
    wires = geometry.conductors
    place_m = np.array([complex(wire.x_m, wire.height_m) for wire in wires])
    apart_m = np.abs(place_m[:, None] - place_m)
    to_image_m = np.abs(place_m[:, None] - place_m.conj())

    earth_return_m = 658.5 * sqrt(geometry.earth_ohm_m / frequency_hz)
    flux_m = apart_m + np.diag([wire.gmr_mm / 1000 for wire in wires])
    impedance = 1e-4 * pi * frequency_hz * (pi + 4j * np.log(earth_return_m / flux_m))
    impedance += np.diag([wire.r_ohm_per_km for wire in wires])

    field_m = apart_m + np.diag([wire.radius_m for wire in wires])
    potential = np.log(to_image_m / field_m) / (2 * pi * _PERMITTIVITY_F_PER_KM)

    # Earthed wires have no voltage, so they drop out of the inverse matrices (Kron reduction).
    reduced = np.linalg.inv(np.linalg.inv(impedance)[:3, :3])
    capacitance = np.linalg.inv(potential)[:3, :3]
    return np.asarray(reduced, dtype=np.complex128), capacitance


def _given_matrices(matrix: MatrixSettings) -> tuple[Complexes, Floats]:
    impedance = np.array(matrix.r_ohm_per_km) + 1j * np.array(matrix.x_ohm_per_km)
    return impedance, 1e-9 * np.array(matrix.c_nf_per_km or np.zeros((3, 3)), dtype=np.float64)


def _to_sequence(phase_matrix: ArrayLike) -> list[list[complex]]:
    rows: list[list[complex]] = np.linalg.solve(_TO_PHASES, np.asarray(phase_matrix) @ _TO_PHASES).tolist()
    return rows
