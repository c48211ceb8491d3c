"""Individual drivers: the request stream, the two engines and the trip statistics."""
