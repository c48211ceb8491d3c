"""The live map of `evagents explore`: a server on loopback, and the page that it serves."""
