"""`python -m emgp` is the `emgp` command."""

from emgp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
