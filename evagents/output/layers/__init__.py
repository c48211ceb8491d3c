"""The GIS layers of results."""
