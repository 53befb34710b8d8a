"""Images, geometry, transforms and errors. World coordinates are RAS, in mm."""
