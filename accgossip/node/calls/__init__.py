"""Which call a node is in: its own counts of steps and averages, and what the members share about them."""
