"""A study as the JSON document of `vumon study --json`."""

from cmath import phase
from math import degrees
from typing import Any

from monitor.study.results import Source, Step, Study

_DECIMALS = 6


def study_document(study: Study) -> dict[str, Any]:
    worst = study.worst_first()[0]
    return {
        "limit_percent": study.limit_percent,
        **_outcome(study, study.buses[worst], float(study.vuf_percent[worst])),
        "buses": [_bus(study, bus) for bus in range(len(study.buses))],
        "plan": [{"transpose": list(step.names), **_step(study, step)} for step in study.transpositions],
        "load_plan": [
            {
                "rebalance": [load for bus in step.names for load in study.loads_by_bus[bus]],
                "at_buses": list(step.names),
                **_step(study, step),
            }
            for step in study.rebalancings
        ],
        "loads_by_bus": study.loads_by_bus,
        "notes": study.notes,
    }


def _bus(study: Study, bus: int) -> dict[str, Any]:
    return {
        "name": study.buses[bus],
        **_vector(complex(study.phasor_percent[bus])),
        "totals": _sources(study.totals(bus)),
        "sources": _sources(study.sources(bus)),
    }


def _sources(sources: list[Source]) -> dict[str, Any]:
    return {
        source.name: {
            **_vector(source.phasor_percent),
            "share_percent": None if source.share_percent is None else round(source.share_percent, _DECIMALS),
        }
        for source in sources
    }


def _vector(phasor_percent: complex) -> dict[str, float]:
    return {
        "vuf_percent": round(abs(phasor_percent), _DECIMALS),
        "angle_deg": round(degrees(phase(phasor_percent)), _DECIMALS),
    }


def _step(study: Study, step: Step) -> dict[str, Any]:
    return {**_outcome(study, study.worst_bus(step), step.worst_percent), "settled": step.settled}


def _outcome(study: Study, worst_bus: str, worst_percent: float) -> dict[str, Any]:
    return {
        "worst_bus": worst_bus,
        "worst_vuf_percent": round(worst_percent, _DECIMALS),
        "verdict": study.verdict(worst_percent),
    }
