"""Tables of waveforms, phasors or magnitudes: delimited text and workbooks."""
