"""Statistics on a study's table, through SciPy and statsmodels."""
