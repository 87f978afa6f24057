"""What is wrong with a set-up, found from one source's delays and phases and not by tracking."""
