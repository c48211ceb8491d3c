"""What every stage needs: errors, limits, progress, array checks and the Numba settings."""
