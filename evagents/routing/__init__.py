"""Shortest paths, and the travel times from corners to stations."""
