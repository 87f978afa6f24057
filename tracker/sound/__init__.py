"""Directions from real, wideband samples."""
