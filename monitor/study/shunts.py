"""Loads and other one- or two-phase devices, each with a balanced twin that can take over its power.

The twin stands at the nearest three-phase bus, since a lateral cannot carry a balanced load.
"""

from collections import deque
from dataclasses import dataclass
from math import sqrt

import numpy as np

from monitor.study.lines import bus_of
from monitor.study.model import PHASES, Model

_DEVICE_CLASSES = ("capacitor", "generator", "pvsystem", "storage")
_CONSTANT_POWER, _CONSTANT_IMPEDANCE = 1, 2


@dataclass(frozen=True, slots=True)
class Load:
    model: Model
    name: str
    twin: str
    bus: str
    """The three-phase bus that feeds it."""
    power_kva: complex

    def set_balanced(self, fraction: float) -> None:
        """Move this fraction of the power to the twin."""
        for name, part in ((self.name, 1 - fraction), (self.twin, fraction)):
            power_kva = self.power_kva * part
            self.model.run(f'edit "{name}" kw={power_kva.real!r} kvar={power_kva.imag!r}')


@dataclass(frozen=True, slots=True)
class Device:
    """A capacitor, generator, PV system or storage on fewer than three phases."""

    model: Model
    name: str
    twin: str

    def set_balanced(self, balanced: bool) -> None:
        self.model.run(f'edit "{self.name}" enabled={not balanced}')
        self.model.run(f'edit "{self.twin}" enabled={balanced}')
        self.model.nodes_changed()


@dataclass(frozen=True, slots=True)
class Shunts:
    loads: list[Load]
    devices: list[Device]
    balanced_loads: list[str]


def find_shunts(model: Model) -> Shunts:
    """Read the solved model's loads and devices, then add their twins, which draw nothing yet."""
    dss, feeding_bus = model.dss, _feeding_buses(model)
    shunts = Shunts([], [], [])
    twins: list[str] = []
    for name in map(str.lower, dss.Circuit.AllElementNames()):
        kind, _, short_name = name.partition(".")
        if kind != "load" and kind not in _DEVICE_CLASSES:
            continue
        dss.Circuit.SetActiveElement(name)
        buses = {bus_of(terminal) for terminal in dss.CktElement.BusNames()}
        bus = feeding_bus.get(min(buses))
        if bus is None or len(buses) > 1 or not dss.CktElement.Enabled() or dss.CktElement.IsOpen(1, 0):
            continue
        twin = f"load.vumon_twin_{len(twins)}"
        if dss.CktElement.NumPhases() == 3 and bus in buses:
            if kind == "load":
                shunts.balanced_loads.append(name)
        elif kind == "load":
            dss.Loads.Name(short_name)
            shunts.loads.append(Load(model, name, twin, bus, complex(dss.Loads.kW(), dss.Loads.kvar())))
            twins.append(f'new {twin} like="{short_name}" {_load_connection(model, bus)} kw=0 kvar=0')
        else:
            shunts.devices.append(Device(model, name, twin))
            twins.append(f"new {twin} {_device_twin(model, kind, bus)} enabled=no")
    for command in twins:
        model.run(command)
    model.nodes_changed()
    return shunts


def _feeding_buses(model: Model) -> dict[str, str]:
    """Map each live bus to the nearest three-phase bus, through closed lines and transformers."""
    dss = model.dss
    links: dict[str, list[str]] = {}
    more = dss.Circuit.FirstPDElement()
    while more:
        buses = [bus_of(terminal) for terminal in dss.CktElement.BusNames()]
        if not any(dss.CktElement.IsOpen(terminal + 1, 0) for terminal in range(len(buses))):
            for bus in buses:
                links.setdefault(bus, []).extend(buses)
        more = dss.Circuit.NextPDElement()
    feeding = {bus: bus for bus in model.buses}
    queue = deque(feeding)
    while queue:
        bus = queue.popleft()
        for neighbour in links.get(bus, ()):
            if neighbour not in feeding:
                feeding[neighbour] = feeding[bus]
                queue.append(neighbour)
    return feeding


def _load_connection(model: Model, bus: str) -> str:
    """Connect the active load's twin so that it sees the same per-unit voltage as the load."""
    element, load = model.dss.CktElement, model.dss.Loads
    nodes, phase_count = element.NodeOrder(), element.NumPhases()
    at_the_bus = bus_of(element.BusNames()[0]) == bus
    is_wye = (
        not load.IsDelta() and nodes[-1] not in PHASES if phase_count > 1 else not set(nodes) <= {*PHASES}
    )
    # OpenDSS rates a wye load of several phases line to line, and any other across its branch.
    branch_kv = load.kV() / sqrt(3) if phase_count > 1 and not load.IsDelta() else load.kV()
    if at_the_bus and is_wye:
        neutral = next(node for node in reversed(nodes) if node not in PHASES)
        return f'phases=3 conn=wye bus1="{bus}.1.2.3.{neutral}" kv={branch_kv * sqrt(3)!r}'
    if not at_the_bus:
        terminals_v = np.array(element.Voltages()).view(np.complex128)
        across_kv = abs(terminals_v[0] - terminals_v[1 if load.IsDelta() else -1]) / 1000
        # A lateral may pass through transformers. A dead one's twin gets a rating at which it draws nothing.
        branch_kv *= _line_kv(model, bus) / max(float(across_kv), 1e-9)
    return f'phases=3 conn=delta bus1="{bus}.1.2.3" kv={branch_kv!r}'


def _device_twin(model: Model, kind: str, bus: str) -> str:
    power_kva = complex(np.array(model.dss.CktElement.Powers()).view(np.complex128).sum())
    behaviour = _CONSTANT_IMPEDANCE if kind == "capacitor" else _CONSTANT_POWER
    return (
        f'phases=3 conn=delta bus1="{bus}.1.2.3" kv={_line_kv(model, bus)!r} model={behaviour} '
        f"kw={power_kva.real!r} kvar={power_kva.imag!r} status=fixed vminpu=0.7 vmaxpu=1.3"
    )


def _line_kv(model: Model, bus: str) -> float:
    model.dss.Circuit.SetActiveBus(bus)
    _, positive_v, negative_v = model.dss.Bus.SeqVoltages()
    return float(sqrt(3) * max(positive_v, negative_v) / 1000)
