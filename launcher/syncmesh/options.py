"""How to run or solve. The command line and the Python API share these keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

TransportName = Literal["zmq", "mqtt", "udp"]
RealClock = Literal["system", "free", "monotonic", "boottime"]

if TYPE_CHECKING:
    Assignments = str | Sequence[str] | Mapping[str, float]
else:
    # Cyclopts reads this annotation, and a command line can only repeat NAME=NUMBER.
    Assignments = tuple[str, ...]

DEFAULT_RUN_DIR = Path("syncmesh-run")
RunDir = Annotated[Path, Parameter(help="The run or deployment folder.")]


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    method: str = "auto"
    """auto is accelerated. jacobi, eigen and hybrid are the paper's; the last two are for phases.
    Your own is FILE.py:CLASS, or an entry point's name."""
    method_option: Assignments | None = None
    """An option of your own method, as NAME=NUMBER. Repeat for several."""
    stop: Literal["certified", "local"] | None = None
    """certified (the default) proves a bound; local is the paper's per-node threshold."""
    tol: float = 1e-3
    """Certified: in standard deviations of the offset. Local: in the offset's own unit."""
    schedule: Literal["sync", "async"] = "sync"
    """async has no lockstep, so that one slow node does not set everyone's pace."""
    robust: bool = False
    """Down-weight measurements that the others contradict."""
    damping: Annotated[bool, Parameter(negative="--no-damping")] = True
    """Without damping, the paper's methods step as it writes them, and may never settle."""
    beta: float | None = None
    """The eigenvector iteration's regulariser. Default: a share of each node's weight."""
    max_rounds: int = 1_000_000
    """Give up after this many rounds."""
    timeout: float | None = None
    """Give up after this many seconds. Default: no limit."""


@dataclass(frozen=True, kw_only=True)
class SiteOptions:
    """What `run` and `deploy` both need to know of the place."""

    transport: TransportName | None = None
    """How agents talk. Default: zmq, or mqtt with --broker."""
    broker: str | None = None
    """mqtt://HOST[:PORT] or mqtts://HOST[:PORT]. Default: a private broker."""
    broker_username: str | None = None
    """One account for all nodes. Default: $SYNCMESH_MQTT_USERNAME; in a deployment, one each."""
    broker_password_file: Path | None = None
    """A file that holds the password. Default: $SYNCMESH_MQTT_PASSWORD holds it."""
    broker_ca_file: Path | None = None
    """The certificate authority of an mqtts broker. Default: the system's."""
    publish: str | None = None
    """A broker's URL, where each node keeps its reading as JSON. Its login is as for --broker."""
    publish_prefix: str | None = None
    """What those topics begin with. Default: syncmesh/NAME/nodes."""
    home_assistant: bool = False
    """With --publish: announce each node to Home Assistant."""
    max_datagram: int | None = None
    """For udp: the most bytes in one datagram. Longer messages are split. Default: 1200."""
    hosts: str | None = None
    """For ssh and systemd: A,B,C. Nodes with no host are spread over these, neighbours together."""
    agent_path: str | None = None
    """syncmesh-agent on the hosts. Default: ssh looks for it, systemd uses /usr/local/bin."""


@dataclass(frozen=True, kw_only=True)
class LaunchOptions(SiteOptions):
    backend: Literal["local", "sim", "ssh", "ray"] = "local"
    """local starts processes here; sim is one process in virtual time."""
    secure: bool = False
    """Use keys on loopback too. Beyond loopback they are the default."""
    insecure: bool = False
    """Allow listening beyond loopback without keys."""
    run_dir: Path | None = None
    """A folder for the logs, and for nodes.json once all agents are up."""
    ssh_config: Path | None = None
    """For ssh: an OpenSSH configuration file to use in place of your own."""
    ray_address: str | None = None
    """For ray: the cluster, as HOST:PORT. Default: $RAY_ADDRESS, one started here, or a new one."""


@dataclass(frozen=True, kw_only=True)
class DeployOptions(SiteOptions):
    name: str | None = None
    """The network's name in units and paths. Default: from the source."""
    image: str | None = None
    """For compose: the image built from docker/Dockerfile. Default: syncmesh-node:local."""
    base_port: int | None = None
    """Each host's ports count up from this one. Default: 7700."""
    rotate_key: tuple[str, ...] = ()
    """With --update: give this node new keys and a new broker password. May be repeated."""


@dataclass(frozen=True, kw_only=True)
class TrackingOptions:
    measure: Literal["probe"] | None = None
    """Measure the nodes' clocks live, by two-way time transfer."""
    duration: float | None = None
    """Seconds to keep measuring and tracking."""
    clock: Literal["emulated", RealClock] | None = None
    """The clock that each node measures. Default: `run` emulates one, with a hidden offset and
    drift; `deploy` takes system, or free with --chrony."""
    wander: float | None = None
    """The RMS of slow changes in an emulated drift: in ppm for clocks, else per second."""
    probe_interval: float | None = None
    """Seconds between probes. Default: 0.125."""
    accuracy: float | None = None
    """Probe only as often as it takes to keep each clock's noise under this many seconds."""
    metrics_port: int | None = None
    """The first node's Prometheus port. The others count up, unless given --metrics-address."""
    metrics_address: str | None = None
    """Serve Prometheus on this address, such as 0.0.0.0, and on one port per host."""
    chrony: str | None = None
    """The reference-clock socket of each host's chronyd, to feed with network time."""
    history: Path | None = None
    """A CSV file for every node's values: by round, or in a live run once a second."""
    trust_sources: bool = False
    """Let the topology's sources run commands and send passwords to brokers."""

    @property
    def probe(self) -> bool:
        return self.measure == "probe"

    @property
    def real_clock(self) -> RealClock | None:
        return None if self.clock == "emulated" else self.clock
