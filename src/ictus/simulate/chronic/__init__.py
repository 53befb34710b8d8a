"""Real heads, aged, given old infarcts, and scanned again in any contrast."""
