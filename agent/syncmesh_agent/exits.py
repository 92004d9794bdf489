"""Exit statuses, and expected errors as one line each."""

import sys
from collections.abc import Callable

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.printable import printable
from syncmesh_agent.transport.base import TransportConfigError, TransportError

CONVERGED = 0
FAILED = 1
BAD_INPUT = 2
DEGRADED = 3
INTERRUPTED = 130


def run_to_status(job: Callable[[], int], source: object = "") -> int:
    """`source` names where the configuration came from."""
    try:
        return job()
    except (ConfigError, TransportConfigError) as error:
        status, message = BAD_INPUT, f"{source}: {error}" if source else str(error)
    except (TransportError, OSError) as error:
        status, message = FAILED, str(error)
    except KeyboardInterrupt:
        return INTERRUPTED
    print(f"error: {printable(message)}", file=sys.stderr, flush=True)
    return status
