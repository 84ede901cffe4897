"""The agent: one node in one process."""
