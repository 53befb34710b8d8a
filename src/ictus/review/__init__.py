"""`ictus review`: a local page on which results are checked and corrected."""
