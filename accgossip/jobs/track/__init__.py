"""Follow a table of readings with one process per node, on this machine."""
