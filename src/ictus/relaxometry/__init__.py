"""T1 mapping, and manganese concentration from it. Times are in seconds."""
