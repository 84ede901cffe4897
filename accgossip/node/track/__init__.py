"""`Node.track`: follow the mean of inputs that change. docs/tracking.md has the method and the messages."""
