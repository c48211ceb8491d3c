"""The scenario file: its keys, their messages, and reading, writing and drafting it."""
