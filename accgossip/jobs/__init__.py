"""Each job, from a user's inputs to a saved result."""
