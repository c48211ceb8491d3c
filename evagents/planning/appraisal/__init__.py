"""What a design does to the whole city: comparisons, outages, impacts and robustness."""
