"""Site-file keys that describe lines and loads. docs/lines-and-loads.md describes each key."""

from collections.abc import Iterator
from itertools import combinations
from math import hypot
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from drivers.errors import suggest
from drivers.settings import Name, Positive, Settings
from monitor.results import INCOMER

if TYPE_CHECKING:
    from monitor.site.model import Site

SOLID_GMR_RATIO = 0.7788

NotNegative = Annotated[float, Field(ge=0)]
Row = tuple[float, float, float]
Matrix = tuple[Row, Row, Row]


class MatrixSettings(Settings):
    """Phase impedance matrices, rows and columns in the order a, b, c."""

    r_ohm_per_km: Matrix
    x_ohm_per_km: Matrix
    c_nf_per_km: Matrix | None = None

    @model_validator(mode="after")
    def _physical(self) -> Self:
        pairs = list(combinations(range(3), 2))
        for key, matrix in self:
            if matrix and any(abs(matrix[i][j] - matrix[j][i]) > 1e-3 * abs(matrix[i][i]) for i, j in pairs):
                raise ValueError(f"{key} is not symmetric; row a, column b must equal row b, column a")
        r, x = self.r_ohm_per_km, self.x_ohm_per_km
        mutual = sum(complex(r[i][j], x[i][j]) for i, j in pairs)
        positive = sum(complex(r[i][i], x[i][i]) for i in range(3)) - mutual
        if positive.real < 0 or positive.imag <= 0:
            raise ValueError("the mutual impedances outweigh the self impedances; put those on the diagonal")
        return self


class SequenceSettings(Settings):
    """Positive-sequence impedance and the coupling Z_21 from positive to negative sequence."""

    r1_ohm_per_km: NotNegative
    x1_ohm_per_km: Positive
    r21_ohm_per_km: float
    x21_ohm_per_km: float
    c1_nf_per_km: NotNegative = 0.0

    @model_validator(mode="after")
    def _physical(self) -> Self:
        coupling = hypot(self.r21_ohm_per_km, self.x21_ohm_per_km)
        if coupling >= hypot(self.r1_ohm_per_km, self.x1_ohm_per_km) / 2:
            raise ValueError("Z_21 is half of Z_1 or more, but a line's is a few percent; check its unit")
        return self


class ConductorSettings(Settings):
    x_m: float
    height_m: Positive
    gmr_mm: Positive
    r_ohm_per_km: NotNegative
    radius_mm: Positive | None = None
    """Outer radius, for the capacitance; a solid wire's if unset."""

    @property
    def radius_m(self) -> float:
        return (self.radius_mm or self.gmr_mm / SOLID_GMR_RATIO) / 1000


class GeometrySettings(Settings):
    """An overhead line: phases a, b and c, then any earthed wires."""

    conductors: Annotated[tuple[ConductorSettings, ...], Field(min_length=3, max_length=12)]
    earth_ohm_m: Positive = 100.0

    @model_validator(mode="after")
    def _apart(self) -> Self:
        for one, other in combinations(self.conductors, 2):
            if hypot(one.x_m - other.x_m, one.height_m - other.height_m) <= one.radius_m + other.radius_m:
                raise ValueError("two conductors touch; check x_m and height_m, and that radii are in mm")
        if any(wire.height_m <= wire.radius_m for wire in self.conductors):
            raise ValueError("a conductor touches the ground; check height_m")
        return self


class LineSettings(Settings):
    """One line, or one section of a radial supply."""

    from_bus: Name | None = None
    """A measured bus or a junction between sections; unset for a source that is not measured."""
    to_bus: Name
    length_km: Annotated[float, Field(ge=1e-3, le=2000)]
    matrix: MatrixSettings | None = None
    sequence: SequenceSettings | None = None
    geometry: GeometrySettings | None = None

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if sum(kind is not None for kind in (self.matrix, self.sequence, self.geometry)) != 1:
            raise ValueError("give exactly one of matrix, sequence and geometry")
        return self


class MotorSettings(Settings):
    """A feeder's induction motors with their transformers, in ohms at the bus's voltage."""

    r2_ohm: NotNegative | None = None
    x2_ohm: Positive | None = None
    """Negative sequence; without the two, the feeder's estimated admittance is used."""
    r1_ohm: float | None = None
    x1_ohm: Positive | None = None
    """Positive sequence; only where the feeder carries passive load too."""

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if (self.r2_ohm is None) != (self.x2_ohm is None) or (self.r1_ohm is None) != (self.x1_ohm is None):
            raise ValueError("give r2_ohm with x2_ohm, and r1_ohm with x1_ohm")
        if self.r1_ohm is not None and self.r2_ohm is None:
            raise ValueError("r1_ohm and x1_ohm need r2_ohm and x2_ohm; add them")
        return self


class BusNetworkSettings(Settings):
    """How to split a bus's VUF into lines and loads."""

    method: Literal["radial", "meshed", "none"] = "radial"
    motors: dict[str, MotorSettings] = Field(default_factory=dict)
    """By feeder; `incomer` stands for the load that no feeder meters."""
    line_feeders: tuple[str, ...] = ()
    """Meshed: the feeders that measure one of the site's lines, and so are no local load."""
    connected_at: AwareDatetime | None = None
    """When a customer was connected: later values are compared with the time before."""
    before_s: Positive = 7 * 86400.0


def network_of(site: "Site", bus: str) -> BusNetworkSettings:
    return site.buses[bus].network or BusNetworkSettings()


def local_lines(site: "Site", bus: str) -> dict[str, str | None]:
    """Map each line that touches the bus to its far end."""
    return {
        name: line.from_bus if line.to_bus == bus else line.to_bus
        for name, line in site.lines.items()
        if bus in (line.from_bus, line.to_bus)
    }


def supply_path(site: "Site", bus: str) -> tuple[list[list[str]], str | None]:
    """Follow a radial supply up from the bus.

    Returns its sections, nearest first, each a list of parallel lines, and the measured bus at the
    top, if there is one. Raises ValueError if the lines are not radial.
    """
    sections: list[list[str]] = []
    visited: set[str | None] = set()
    node: str | None = bus
    while names := [name for name, line in site.lines.items() if line.to_bus == node]:
        visited.add(node)
        starts = {site.lines[name].from_bus for name in names}
        if len(starts) > 1:
            raise ValueError(f'lines {", ".join(names)} reach "{node}" from different places')
        sections.append(names)
        node = starts.pop()
        if node in visited:
            raise ValueError(f'the lines form a loop through "{node}"')
        if node in site.buses:
            return sections, node
    return sections, None


def network_problems(site: "Site") -> list[str]:
    """Return the cross-reference mistakes in `lines` and each bus's `network`, as "key: cause; mend"."""
    problems = list(_line_problems(site))
    for bus in site.buses:
        problems += (f"buses.{bus}.network{problem}" for problem in _bus_problems(site, bus))
    return problems


def _line_problems(site: "Site") -> Iterator[str]:
    starts = {line.from_bus for line in site.lines.values()}
    ends = {line.to_bus for line in site.lines.values()}
    for name, line in site.lines.items():
        if line.from_bus == line.to_bus:
            yield f"lines.{name}: from_bus and to_bus are the same; name the line's two ends"
        if line.to_bus not in site.buses and line.to_bus not in starts:
            yield f'lines.{name}.to_bus: there is no bus "{line.to_bus}"; {suggest(line.to_bus, site.buses)}'
        if line.from_bus is not None and line.from_bus not in site.buses and line.from_bus not in ends:
            yield (
                f'lines.{name}.from_bus: there is no bus "{line.from_bus}" (leave the key out for a '
                f"source that is not measured); {suggest(line.from_bus, site.buses)}"
            )


def _bus_problems(site: "Site", name: str) -> Iterator[str]:
    bus, network = site.buses[name], network_of(site, name)
    loads = [*bus.feeders, *([INCOMER] if bus.incomer else [])]
    for key, given, known in (
        ("motors", network.motors, loads),
        ("line_feeders", network.line_feeders, bus.feeders),
    ):
        for feeder in given:
            if feeder not in known:
                yield f'.{key}: the bus has no feeder "{feeder}"; {suggest(feeder, known)}'
    if network.line_feeders and network.method != "meshed":
        yield '.line_feeders: only a meshed bus uses it; remove it or set method = "meshed"'
    if network.method == "meshed":
        yield from _meshed_problems(site, name)
    elif network.method == "radial":
        try:
            sections, _ = supply_path(site, name)
        except ValueError as error:
            yield f'.method: the supply is not radial, since {error}; set method = "meshed" or "none"'
        else:
            if sections and not loads:
                yield '.method: "radial" needs currents; add feeders or an incomer, or set method = "none"'


def _meshed_problems(site: "Site", bus: str) -> Iterator[str]:
    lines = local_lines(site, bus)
    if not lines:
        yield '.method: "meshed" needs the lines that meet at the bus; add them under [lines]'
    for name, far_end in lines.items():
        if far_end not in site.buses:
            yield f'.method: "meshed" needs the voltage at the far end of line "{name}"; add that bus'
