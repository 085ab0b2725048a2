"""Labels that cost nothing: those of rendered scenes, and clusters of the user's own imagery."""
