"""How samples get in: one folder a protocol, all yielding the blocks of `drivers.blocks`."""
