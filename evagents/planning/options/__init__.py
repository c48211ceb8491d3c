"""What a plan may build, where, and within which limits."""
