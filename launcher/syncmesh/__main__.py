"""`python -m syncmesh`."""

import sys

from syncmesh.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
