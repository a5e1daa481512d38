"""The site file: its keys, reading it, and drafting one from channel names."""
