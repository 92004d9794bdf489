"""`python -m syncmesh_agent`."""

import sys

from syncmesh_agent.cli import main

sys.exit(main())
