"""Array presets, scenes, and the loaders of the text files that users write."""
