"""The declared options, the table of methods to choose from, `Settings` and `Request`."""
