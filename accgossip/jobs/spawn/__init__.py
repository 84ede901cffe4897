"""`spawn`: a user's own function or command in a process for each node, on this machine."""
