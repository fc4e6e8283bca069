"""`python -m hsu_cli` is `hsu`."""

from hsu_cli.commands.app import main

if __name__ == "__main__":
    main()
