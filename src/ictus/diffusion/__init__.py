"""Diffusion MRI: from the raw series to maps of microstructure. Diffusivities are in um^2/ms."""
