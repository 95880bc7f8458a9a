"""`python -m streamsense` is the `streamsense` command."""

from streamsense.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
