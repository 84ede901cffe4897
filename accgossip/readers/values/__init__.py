"""The formats of the values. Most become a table, whose rows are then matched to nodes."""
