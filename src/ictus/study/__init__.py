"""Which files play which part, and which steps are due; resuming, workers, the group level, the demos."""
