"""`python -m utm`."""

from utm.cli import main

if __name__ == "__main__":
    main()
