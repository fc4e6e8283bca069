"""The command line: parse, call one workflow, print. A module a subcommand."""
