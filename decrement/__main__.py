"""`python -m decrement`, for where the script is not on the path."""

import sys

from decrement.cli import main

if __name__ == "__main__":
    sys.exit(main())
