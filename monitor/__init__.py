"""vumon: who causes the voltage unbalance at a bus, by how much, and how sure that is."""
