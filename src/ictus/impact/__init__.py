"""What a lesion means: its artery, its ASPECTS, the tracts that it cuts, and its symptoms."""
