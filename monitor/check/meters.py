"""The register maps of a Modbus source, examined before its phasors are looked at."""

from drivers.errors import DeviceError
from drivers.modbus.examine import Examination, examine
from drivers.modbus.settings import ModbusSettings
from monitor.check.results import Finding, SourceCheck, Table

_QUICK_INTERVAL_S = 0.5


async def examine_meters(settings: ModbusSettings, check: SourceCheck) -> ModbusSettings | None:
    """Add the findings, and return settings that read the usable units, mended; None if there are none."""
    table = ("sources", check.name)
    try:
        examinations = await examine(settings)
    except DeviceError as error:
        check.findings.append(Finding("fault", "unreachable", table, str(error)))
        return None
    units = {}
    for name, found in examinations.items():
        check.findings += _findings((*table, "units", name), found)
        if found.problem is None or found.mend:
            units[name] = settings.units[name].model_copy(update=found.mend)
    for title, points in {e.profile.title: e.profile.unconfirmed for e in examinations.values()}.items():
        if points:
            text = f"the profile of the {title} leaves this to be confirmed: {' '.join(points)}"
            check.findings.append(Finding("note", "unconfirmed", table, text))
    interval_s = min(settings.interval_s, _QUICK_INTERVAL_S)
    return settings.model_copy(update={"units": units, "interval_s": interval_s}) if units else None


def _findings(table: Table, found: Examination) -> list[Finding]:
    if found.problem:
        return [
            Finding("fault", "map" if found.answered else "unreachable", table, found.problem, found.mend)
        ]
    return [Finding("warning", "map", table, found.remark)] if found.remark else []
