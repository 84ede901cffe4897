"""Series: a reading for each node and time."""
