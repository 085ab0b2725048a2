"""The tag in which a raster keeps the credits of the data that it is made from."""

CREDITS_TAG, SEPARATOR = "LANDWEAVE_CREDITS", " | "
