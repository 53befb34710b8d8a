"""MRI of the injured brain."""
