"""One file per command, named as it: read, call the method, save. Wording and pictures are in `report`."""
