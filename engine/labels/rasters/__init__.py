"""Reading finished maps and label rasters."""
