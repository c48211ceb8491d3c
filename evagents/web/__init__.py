"""The report and the explorer, which share their assets."""
