"""`ictus dce`."""
