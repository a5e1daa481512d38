"""Limits, their allocation to feeders, weekly assessment and breaches."""
