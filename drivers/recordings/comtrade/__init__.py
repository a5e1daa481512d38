"""COMTRADE records (IEEE C37.111) of 1991, 1999 and 2013. docs/comtrade.md describes how they are read."""

from drivers.recordings.comtrade.recording import open_comtrade

__all__ = ["open_comtrade"]
