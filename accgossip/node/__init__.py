"""A node to embed in any program, with no coordinator, no collector and no common clock.

`links` and `membership` find out who is there. Each verb of `Node` is a `Service` on top of them.
"""
