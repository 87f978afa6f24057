"""Measurements in, tracks out."""
