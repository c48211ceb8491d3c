"""The rules of behaviour, compiled once and called by every engine."""
