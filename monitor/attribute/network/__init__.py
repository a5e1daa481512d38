"""Splitting a bus's VUF into lines, loads and the rest of the network, from measured intervals."""

from monitor.attribute.network.breakdowns import Breakdowns
from monitor.attribute.network.parts import combine_breakdowns
from monitor.attribute.network.ranking import RankedLine, rank_lines

__all__ = ["Breakdowns", "RankedLine", "combine_breakdowns", "rank_lines"]
