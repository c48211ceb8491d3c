"""Findings as words and as rows of text."""
