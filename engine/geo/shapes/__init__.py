"""Bringing shapes onto a grid, from any CRS or from a picture's pixels."""
