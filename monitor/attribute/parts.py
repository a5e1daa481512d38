"""Splitting V2 into each source's part, and how far each may be off."""

import numpy as np

from drivers.blocks import Bools, Complexes, Floats
from monitor.attribute.admittance import Loads
from monitor.attribute.regression import power
from monitor.attribute.rows import BRANCHES, SUPPLY, UNKNOWN, VOLTAGE, Rows
from monitor.attribute.supply import Supply

PROJECTED_95 = 1.96 / 2**0.5
"""95 % half-width of a circular complex error along one direction, over its RMS."""
SUPERPOSITION_ERROR = 0.002
"""Real loads are not linear, so their parts do not add up exactly: an RMS error over |V2|."""
WILD_SIGMAS = 8
WILD_FLOOR = 0.001
"""Over V1: a smaller jump is never called wild."""


def split_v2(rows: Rows, supply: Supply, loads: Loads) -> tuple[Complexes, Floats]:
    """Parts and margins, shape (n, 1 + branches), upstream first."""
    v1_v, v2_v = rows.positive[:, VOLTAGE, None].real, rows.negative[:, VOLTAGE, None]
    admittances_s, variances = loads.at(rows.positive[:, BRANCHES] / v1_v)
    load_s = admittances_s.sum(axis=1, keepdims=True)
    bus_ohm = 1 / (1 / supply.z_ohm + load_s)
    branches_v = (admittances_s * v2_v - rows.negative[:, BRANCHES]) * bus_ohm
    # From the supply current, which an incomer gives even while a feeder is silent.
    downstream_v = (load_s * v2_v - rows.negative[:, SUPPLY, None]) * bus_ohm
    upstream_v = v2_v - downstream_v

    # To first order, Z_S2 scales every downstream part, and each Y moves V2 between its branch and upstream.
    total = variances.sum(axis=1, keepdims=True)
    by_supply = (
        supply.variance * power(bus_ohm / supply.z_ohm**2) * power(np.hstack([downstream_v, branches_v]))
    )
    by_branch = variances * power(v2_v - branches_v) + (total - variances) * power(branches_v)
    by_loads = power(bus_ohm) * np.hstack([total * power(upstream_v), by_branch])
    margin_v = PROJECTED_95 * np.sqrt(by_supply + by_loads + SUPERPOSITION_ERROR**2 * power(v2_v))
    return np.hstack([upstream_v, branches_v]), margin_v


class WildScreen:
    """Finds single values in which voltage and currents do not go together.

    A real change of load leaves the background E2 = V2 + Z_S2 I2 where it was; a wild value does not. So a
    value is wild if its E2 is far from that of both values before it. A real step upstream costs one value.
    """

    def __init__(self) -> None:
        self.scatter_v: float | None = None
        """The usual change of E2 from one value to the next."""
        self._before = np.full((2, 3), UNKNOWN)

    def trusted(self, rows: Rows, z_ohm: complex) -> Bools:
        """Which rows are usable and not wild."""
        feeders_a = rows.negative[:, BRANCHES][:, : -1 if rows.has_incomer else None]
        metered_a = np.where(np.isnan(feeders_a), 0, feeders_a).sum(axis=1)
        supply_a = np.where(np.isnan(rows.negative[:, SUPPLY]), metered_a, rows.negative[:, SUPPLY])
        new = np.array([rows.negative[:, VOLTAGE], supply_a, metered_a]).T[rows.usable]
        series = np.concatenate([self._before, new])
        self._before = series[-2:].copy()
        # The second column shows a wild feeder current, which an incomer does not see.
        watched_v = series[:, :1] * [1, 0] + z_ohm * (series[:, 1:2] - series[:, 2:] * [0, 1])
        jump_v = np.minimum(abs(watched_v[2:] - watched_v[1:-1]), abs(watched_v[2:] - watched_v[:-2]))
        floor_v = WILD_FLOOR * rows.positive[rows.usable, VOLTAGE, None].real
        limit_v = (
            10 * floor_v if self.scatter_v is None else np.maximum(floor_v, WILD_SIGMAS * self.scatter_v)
        )
        trusted = rows.usable.copy()
        trusted[rows.usable] = ~(jump_v > limit_v * [1, 5]).any(axis=1)
        return trusted
