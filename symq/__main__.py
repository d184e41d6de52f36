"""`python -m symq` is the `symq` command."""

import sys

from symq.cli import main

if __name__ == "__main__":
    sys.exit(main())
