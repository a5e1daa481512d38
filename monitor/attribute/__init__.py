"""Impedances and the parts of V2 that each source causes."""
