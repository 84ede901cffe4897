"""The formats of a graph. Each reader makes a `Draft`, and `loading` picks the reader."""
