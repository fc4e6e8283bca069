"""What changed between two results of one model."""
