"""Adding up a run's trips and energy."""
