"""Exit statuses, and expected errors as one line each."""

import sys
from collections.abc import Callable

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.libraries import explain_missing
from syncmesh_agent.printable import printable

CONVERGED = 0
FAILED = 1
BAD_INPUT = 2
DEGRADED = 3
INTERRUPTED = 130


def run_to_status(job: Callable[[], int], source: object = "") -> int:
    """`source` names where the configuration came from."""
    place = f"{source}: " if source else ""
    try:
        return job()
    except KeyboardInterrupt:
        return INTERRUPTED
    except ImportError as error:
        status, message = FAILED, explain_missing(error)
    except ConfigError as error:
        status, message = BAD_INPUT, f"{place}{error}"
    except Exception as error:
        # Only now, since the job decides whether OpenSSL is loaded along with this.
        from syncmesh_agent.transport.base import TransportConfigError, TransportError

        if not isinstance(error, TransportError | OSError):
            raise
        bad = isinstance(error, TransportConfigError)
        status, message = (BAD_INPUT, f"{place}{error}") if bad else (FAILED, str(error))
    print(f"error: {printable(message)}", file=sys.stderr, flush=True)
    return status
