"""Frames, sockets, keys, reliable delivery and failure detection. It knows nothing of gossip."""
