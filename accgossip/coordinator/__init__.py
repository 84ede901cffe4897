"""The coordinator: admission, the schedule and epochs."""
