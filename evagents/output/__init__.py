"""Results as tables, layers, figures and words."""
