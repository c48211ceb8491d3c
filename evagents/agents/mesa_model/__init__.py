"""The Mesa model and its agents, which users can subclass."""
