"""Phasors and waveforms that devices publish to an MQTT broker."""
