"""A fit's errors on data that it has not seen, beside those of plain rules."""
