"""What is done with cubes and results besides mapping: describe, score, compare, simulate."""
