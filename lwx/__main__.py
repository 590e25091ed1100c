"""`python -m lwx` is the `lwx` command."""

from lwx.cli import main

if __name__ == "__main__":
    main()
