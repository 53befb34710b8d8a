"""The scanners' own files: each reader turns them into NIfTI, with BIDS fields."""
