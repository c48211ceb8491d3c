"""Changing the network: where to add plugs, comparing designs, and outages."""
