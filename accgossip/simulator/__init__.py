"""The numbers of a distributed run, computed in one process."""
