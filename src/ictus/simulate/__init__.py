"""Heads, strokes and leaks with a known truth."""
