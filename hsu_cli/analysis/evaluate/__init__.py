"""`hsu evaluate`: a result against a reference."""
