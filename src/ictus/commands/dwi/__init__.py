"""`ictus dwi`."""
