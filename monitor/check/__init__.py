"""Commissioning: reaching a site's devices and outputs, and diagnosing its wiring."""
