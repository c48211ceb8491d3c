"""Roads from extracts, graphs and downloads."""
