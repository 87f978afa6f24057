"""Narrowband direction finding as plain functions on arrays, with no state between calls."""
