"""Where frames and samples go."""
