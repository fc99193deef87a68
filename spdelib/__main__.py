"""`python -m spdelib` is the `spdelib` command."""

from .command.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
