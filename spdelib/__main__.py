"""`python -m spdelib` is the `spdelib` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
