"""From a place and dates to one raster of free imagery. Start at fetching.py."""
