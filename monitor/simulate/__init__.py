"""A simulated substation with known answers, served live or written as a recording."""
