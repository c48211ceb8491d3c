"""The City: its assembly from a scenario, and `load`."""
