"""What is tried before and after a run."""
