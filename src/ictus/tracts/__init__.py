"""Fibre orientations, streamlines, named bundles and connectomes. Points are in world mm."""
