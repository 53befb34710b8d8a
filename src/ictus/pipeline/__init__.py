"""Files in, files out: one function per command, and the steps of a BIDS run."""
