"""Recordings through the same pipeline as live data."""
