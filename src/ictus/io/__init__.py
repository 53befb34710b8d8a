"""Every file format. Foreign conventions are converted here, once."""
