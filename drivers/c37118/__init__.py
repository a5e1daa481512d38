"""The c37118 driver."""
