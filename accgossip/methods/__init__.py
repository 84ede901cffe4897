"""The update rules, their parameters and the schedule of edges. No I/O."""
