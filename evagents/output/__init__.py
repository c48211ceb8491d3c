"""Results as people receive them: tables, GIS layers, figures, terminal text and the HTML report."""
