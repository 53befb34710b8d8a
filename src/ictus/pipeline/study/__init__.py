"""`ictus run`: the steps that a BIDS data set allows, for every subject, resumably."""
