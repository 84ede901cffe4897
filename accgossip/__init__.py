"""Accelerated randomized gossip."""
