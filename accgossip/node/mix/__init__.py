"""`Node.mix` and `Node.catch_up`: exchanges with neighbours only, inside the caller's own loop."""
