"""Finding the best design, on a reduced model of the city."""
