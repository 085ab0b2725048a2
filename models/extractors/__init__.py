"""Frozen modules that turn an image into feature maps."""
