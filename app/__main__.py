"""`python -m paretolab` is the command line."""

from paretolab.cli import main

if __name__ == "__main__":
    main()
