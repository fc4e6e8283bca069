"""Read, prepare, solve, write: one function for each thing that a command does."""
