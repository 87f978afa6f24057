"""Directions from complex, narrowband samples."""
