"""Limits, their allocation to feeders, weekly assessment and breaches."""

from monitor.comply.bus import BusCompliance

__all__ = ["BusCompliance"]
