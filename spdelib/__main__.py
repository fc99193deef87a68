"""`python -m spdelib` is the `spdelib` command."""

from ._command.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
