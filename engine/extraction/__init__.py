"""Feature maps of a scene's tiles, and tables of their values under the labels."""
