"""The command line. Each subcommand has a module, which calls the public API and prints."""
