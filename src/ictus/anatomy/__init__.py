"""Brain masks, bias fields, tissues and parcels, by way of an atlas."""
