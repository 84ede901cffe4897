"""A node to embed in any program, with no coordinator, no collector and no common clock.

`network` finds out who is there, and `values` turns the program's objects into numbers. Each verb of `Node`
is a `Service` on top of them. A `Call` carries one use of a verb from the program's thread to the node's.
"""
