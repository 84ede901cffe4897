"""A node to embed in any program: averaging with no coordinator, no collector and no clock."""
