"""The ways to a model: unmix, edit, apply and rerun, for one cube or a batch."""
