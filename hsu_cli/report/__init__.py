"""Results to pictures and a page."""
