"""The model's three-phase lines, each of which can be ideally transposed and put back."""

from dataclasses import dataclass
from math import pi

import numpy as np

from drivers.blocks import Complexes, Floats
from monitor.study.model import PHASES, Model

_SYMMETRIC = 1e-7
"""A matrix that transposition changes by less than this fraction is symmetric already."""


@dataclass(frozen=True, slots=True)
class Line:
    model: Model
    name: str
    as_built: str
    transposed: str
    """Both are the OpenDSS properties of the whole length."""
    is_symmetric: bool

    def set_balanced(self, balanced: bool) -> None:
        self.model.run(f'edit "{self.name}" {self.transposed if balanced else self.as_built}')


def find_lines(model: Model) -> list[Line]:
    """Read each closed three-phase line from its admittance matrix, however the script described it."""
    element, lines = model.dss.CktElement, []
    frequency_hz = model.dss.Solution.Frequency()
    live = set(model.buses)
    for _ in model.dss.Lines:
        count = element.NumConductors()
        turn = _next_phase(element.NodeOrder()[:count])
        is_live = all(bus_of(terminal) in live for terminal in element.BusNames())
        if turn is None or not is_live or element.IsOpen(1, 0) or element.IsOpen(2, 0):
            continue
        admittance_s = np.array(element.YPrim()).view(np.complex128).reshape(2 * count, 2 * count)
        series_ohm = np.asarray(-np.linalg.inv(admittance_s[:count, count:]), dtype=np.complex128)
        each_end_s = admittance_s[:count, :count] + admittance_s[:count, count:]
        shunt_nf = 1e9 * each_end_s.imag / (pi * frequency_hz)
        mean_ohm, mean_nf = _transposed(series_ohm, turn), _transposed(shunt_nf, turn).real
        is_symmetric = bool(
            np.abs(mean_ohm - series_ohm).max() <= _SYMMETRIC * np.abs(series_ohm).max()
            # Under a picofarad is rounding: the shunt is a small difference of large admittances.
            and np.abs(mean_nf - shunt_nf).max() <= 1e-3
        )
        as_built = _properties(series_ohm, shunt_nf, frequency_hz)
        transposed = _properties(mean_ohm, mean_nf, frequency_hz)
        lines.append(Line(model, element.Name().lower(), as_built, transposed, is_symmetric))
    return lines


def bus_of(terminal: str) -> str:
    return terminal.partition(".")[0].lower()


def _next_phase(nodes: list[int]) -> list[int] | None:
    """For each conductor, the one whose place it takes at a transposition. Neutrals stay where they are."""
    by_phase = [[index for index, node in enumerate(nodes) if node == phase] for phase in PHASES]
    if not by_phase[0] or len({len(conductors) for conductors in by_phase}) > 1:
        return None
    turn = list(range(len(nodes)))
    for a, b, c in zip(*by_phase, strict=True):
        turn[a], turn[b], turn[c] = b, c, a
    return turn


def _transposed(matrix: Complexes | Floats, turn: list[int]) -> Complexes:
    once = matrix[np.ix_(turn, turn)]
    return np.asarray((matrix + once + once[np.ix_(turn, turn)]) / 3, dtype=np.complex128)


def _properties(series_ohm: Complexes, shunt_nf: Floats, frequency_hz: float) -> str:
    matrices = {"rmatrix": series_ohm.real, "xmatrix": series_ohm.imag, "cmatrix": shunt_nf}
    given = " ".join(f"{key}=[{_lower_triangle(matrix)}]" for key, matrix in matrices.items())
    # The matrices already hold the length and the solution's frequency, so nothing may scale them again.
    return f"{given} length=1 units=none basefreq={frequency_hz}"


def _lower_triangle(matrix: Floats) -> str:
    rows = (row[: index + 1] for index, row in enumerate(matrix.tolist()))
    return " | ".join(" ".join(f"{value:.15g}" for value in row) for row in rows)
