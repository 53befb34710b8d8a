"""Dynamic contrast enhancement. Times are in seconds, rates per minute, concentrations in mM."""
