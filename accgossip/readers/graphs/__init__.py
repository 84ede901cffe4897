"""The formats of a graph. Each reader makes a `RawGraph`, and `loading` picks the reader."""
