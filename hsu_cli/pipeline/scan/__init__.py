"""The first stage: one read of a cube, within the budget of memory."""
