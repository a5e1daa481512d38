"""An OpenDSS circuit in an engine of its own: loading it, solving it, and reading each bus's VUF."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from drivers.blocks import Complexes
from drivers.errors import InputError
from monitor.study.script import Script

MAX_BUSES = 6000
MAX_VUF_PERCENT = 25.0
"""Beyond this a bus has lost a phase, or is a lateral that was given three nodes by default."""

PHASES = (1, 2, 3)
_SNAPSHOT, _CONTROLS_OFF = 0, -1
_TOLERANCES_PU = (1e-8, 1e-6, 1e-4)
"""Tightest first. Switches of almost no impedance leave rounding noise that a tight one never passes."""
_LIVE_V = 1.0
_LOW_PU = 0.8
_A = np.exp(2j * np.pi / 3)
_POSITIVE, _NEGATIVE = np.array([1, _A, _A**2]) / 3, np.array([1, _A**2, _A]) / 3


@contextmanager
def open_model(path: Path) -> Iterator["Model"]:
    """Load and solve a model. Whatever the engine writes goes to a folder that is removed afterwards."""
    try:
        import opendssdirect
    except ImportError:
        raise InputError(
            "study needs OpenDSSDirect.py, which is the extra `study`; add it with: "
            "pip install 'OpenDSSDirect.py>=0.9.4,<0.10'"
        ) from None
    # A new engine would move to its data path, and the setting that forbids it is shared by all engines.
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    for allow in (dss.Basic.AllowDOScmd, dss.Basic.AllowEditor, dss.Basic.AllowForms):
        allow(False)
    with TemporaryDirectory(prefix="vumon-study-") as scratch:
        dss.Basic.DataPath(scratch)
        try:
            yield Model(dss, opendssdirect.DSSException, path)
        except opendssdirect.DSSException as error:
            raise InputError(f"{path}: OpenDSS says: {_message(error)}; check the model in OpenDSS") from None
        finally:
            dss.Basic.ClearAll()


class Model:
    """`buses` are the live three-phase buses, and `base_percent` their complex VUFs as the model stands."""

    def __init__(self, dss: Any, engine_error: type[Exception], path: Path) -> None:
        self.dss, self.path, self._engine_error = dss, path, engine_error
        self.notes: list[str] = []
        self._tolerances_pu: tuple[float, ...] = _TOLERANCES_PU
        self._run_script()
        self._prepare()
        self._control_mode = dss.Solution.ControlMode()
        if not self._converge(with_controls=True):
            raise InputError(
                f"{path}: the load flow does not converge, or its controls never settle; look for loads "
                "beyond what the network can carry, wrong kV or length units, and too narrow regulator bands"
            )
        self._tolerances_pu = tuple(pu for pu in _TOLERANCES_PU if pu >= dss.Solution.Convergence())
        self._control_state = list(self._commands_to_restore_controls())
        self._nodes = self._find_buses()
        self.buses = list(self._nodes)
        self._index: Any = None
        self.base_percent = self._vuf_percent()
        self.notes += self._low_voltage_notes()

    def run(self, command: str) -> None:
        self.dss.Text.Command(command)

    def nodes_changed(self) -> None:
        """Call after adding, enabling or disabling an element: the engine then numbers its nodes anew."""
        self._index = None

    def solve(self, *, with_controls: bool = False) -> Complexes | None:
        """Return each bus's complex VUF, or None without convergence. Controls start from the base case."""
        vuf_percent = self._vuf_percent() if self._converge(with_controls) else None
        if with_controls and (vuf_percent is None or self.dss.Solution.ControlIterations() > 1):
            for command in self._control_state:
                self.run(command)
        return vuf_percent

    def _run_script(self) -> None:
        executive = self.dss.Executive
        known = [executive.Command(number + 1) for number in range(executive.NumCommands())]
        script = Script(known, Path(self.dss.Basic.DataPath()))
        for command in script.commands(self.path):
            try:
                if command.text != "solve":
                    self.run(command.text)
                elif self.dss.Solution.Mode() == _SNAPSHOT:
                    self._check_size()
                    self._solves()
            except self._engine_error as error:
                raise InputError(
                    f"{command.where}: OpenDSS says: {_message(error)}; mend that line"
                ) from None
        if "doscmd" in script.skipped:
            self.notes.append("The script's shell commands (DOScmd) are disabled and were not run.")
        if others := sorted(script.skipped.keys() - {"doscmd"}):
            self.notes.append(f"Commands that do not build the circuit were skipped: {', '.join(others)}.")

    def _prepare(self) -> None:
        if not self.dss.Basic.NumCircuits():
            raise InputError(f"{self.path}: it defines no circuit; give the file that holds `New Circuit`")
        self._check_size()
        solution = self.dss.Solution
        if solution.Mode() != _SNAPSHOT:
            self.notes.append(f"The script sets the mode {solution.ModeID()}; the study solves a snapshot.")
            self.run("set mode=snapshot")
        solution.MaxIterations(max(solution.MaxIterations(), 200))
        solution.MaxControlIterations(max(solution.MaxControlIterations(), 50))

    def _check_size(self) -> None:
        self.run("makebuslist")
        if (count := self.dss.Circuit.NumBuses()) > MAX_BUSES:
            raise InputError(f"{self.path}: it has {count} buses, and the limit is {MAX_BUSES}; reduce it")

    def _converge(self, with_controls: bool) -> bool:
        self.dss.Solution.ControlMode(self._control_mode if with_controls else _CONTROLS_OFF)
        for tolerance_pu in self._tolerances_pu:
            self.dss.Solution.Convergence(tolerance_pu)
            if self._solves():
                return True
        return False

    def _solves(self) -> bool:
        try:
            self.run("solve")
            if self.dss.Solution.Converged() and np.isfinite(self.dss.Circuit.TotalPower()).all():
                return True
        except self._engine_error as error:
            if "control iterations" not in str(error).lower():
                raise
        # The next solution must not start from diverged voltages.
        self.run("init")
        return False

    def _voltages_v(self) -> Complexes:
        return np.array(self.dss.Circuit.YNodeVArray()).view(np.complex128)

    def _find_buses(self) -> dict[str, list[str]]:
        """Map each live three-phase bus to its nodes, in the order of their rotation."""
        voltage_v = dict(zip(map(str.upper, self.dss.Circuit.YNodeOrder()), self._voltages_v(), strict=True))
        found, left_out = {}, []
        for bus in self.dss.Circuit.AllBusNames():
            nodes = [f"{bus.upper()}.{phase}" for phase in PHASES]
            if not all(node in voltage_v for node in nodes):
                continue
            phases_v = np.array([voltage_v[node] for node in nodes])
            forward_v, backward_v = abs(phases_v @ _POSITIVE), abs(phases_v @ _NEGATIVE)
            smaller_v, larger_v = sorted((forward_v, backward_v))
            if larger_v < _LIVE_V or 100 * smaller_v > MAX_VUF_PERCENT * larger_v:
                left_out.append(bus)
            else:
                found[bus.lower()] = nodes if forward_v > backward_v else [nodes[0], nodes[2], nodes[1]]
        if not found:
            raise InputError(
                f"{self.path}: no bus has three live phases; unbalance needs a three-phase model"
            )
        if left_out:
            self.notes.append(
                f"Buses that are dead or lack a live phase (VUF over {MAX_VUF_PERCENT:g} %) are left out: "
                f"{', '.join(left_out[:8])}{' and others' if len(left_out) > 8 else ''}."
            )
        return found

    def _low_voltage_notes(self) -> list[str]:
        """OpenDSS turns starved loads into impedances, so an overloaded model may converge all the same."""
        levels_pu = []
        for bus in self.buses:
            self.dss.Circuit.SetActiveBus(bus)
            if base_kv := self.dss.Bus.kVBase():
                levels_pu.append((max(self.dss.Bus.SeqVoltages()) / 1000 / base_kv, bus))
        level_pu, bus = min(levels_pu, default=(1.0, ""))
        if level_pu >= _LOW_PU:
            return []
        return [f"Bus {bus} is at {level_pu:.2f} per unit; check the loads and the voltage bases."]

    def _vuf_percent(self) -> Complexes:
        if self._index is None:
            position = {node.upper(): index for index, node in enumerate(self.dss.Circuit.YNodeOrder())}
            self._index = np.array([[position[node] for node in nodes] for nodes in self._nodes.values()])
        phases_v = self._voltages_v()[self._index]
        vuf_percent: Complexes = 100 * (phases_v @ _NEGATIVE) / (phases_v @ _POSITIVE)
        return vuf_percent

    def _commands_to_restore_controls(self) -> Iterator[str]:
        dss = self.dss
        transformers = {name.lower() for name in dss.Transformers.AllNames()}
        for name in [control.Transformer() for control in dss.RegControls]:
            element = f"{'transformer' if name.lower() in transformers else 'autotrans'}.{name}"
            dss.Circuit.SetActiveElement(element)
            yield f'edit "{element}" taps={dss.Properties.Value("taps")}'
        for name in [control.Capacitor() for control in dss.CapControls]:
            dss.Capacitors.Name(name)
            switch = "open" if dss.CktElement.IsOpen(1, 0) else "close"
            yield f'edit "capacitor.{name}" states={list(map(int, dss.Capacitors.States()))}'
            yield f'{switch} "capacitor.{name}" 1'


def _message(error: Exception) -> str:
    return " ".join(str(error.args[-1]).split())[:400].rstrip(".")
