"""Blood-brain barrier leakage from T1 before and after gadolinium."""
