"""Cortical and ventricular surfaces, the curves on them, and the mapping that they drive."""
