"""The surrogate model, and its fit to measurements."""
