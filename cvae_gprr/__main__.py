"""`python -m cvae_gprr` is the `cvae-gprr` command."""

from cvae_gprr.cli import main

if __name__ == "__main__":
    main()
