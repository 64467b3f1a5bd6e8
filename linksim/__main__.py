"""Lets `python -m linksim` stand for the `linksim` command."""

from linksim.cli.main import main

if __name__ == "__main__":
    main()
