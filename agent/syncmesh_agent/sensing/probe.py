"""Two-way time transfer with each neighbour. No I/O: a `Wire` does that.

Neighbours first swap an offer, a fresh key and a UDP port, through the protocol's notes. So probes
are as well authenticated as the transport, and nobody configures a port. Where UDP does not get
through both ways, the probes themselves travel as notes, with user-space stamps. Both ends send;
the end with the lower id estimates the link.
"""

import itertools
import random
import secrets
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

from syncmesh_agent.sensing.channel import (
    KEY_BYTES,
    TAG_BYTES,
    VERSION,
    Channel,
    Refused,
    Stamp,
    address_of,
    addressee,
)
from syncmesh_agent.sensing.config import SensingConfig
from syncmesh_agent.sensing.fit import Line
from syncmesh_agent.sensing.journal import Journal
from syncmesh_agent.sensing.link import LinkFilter
from syncmesh_agent.transport.faults import LinkFaults

OFFER, PROBE = b"O", b"P"
"""The first byte of a note."""

_OFFER = struct.Struct(f"!cB{KEY_BYTES}sH")
# The first packets of a burst warm the caches, and wake the radio, for the later ones.
# A longer burst would lose stamps: a packet carries only four of each direction.
_BURST = 4


class Wire(Protocol):
    def now(self) -> int:
        """This node's clock, in nanoseconds."""

    def send_note(self, peer: str, body: bytes) -> None: ...

    def send_datagram(self, peer: str, port: int, packet: bytes) -> None: ...


@dataclass(slots=True)
class _Path:
    channel: Channel
    filter: LinkFilter
    heard: float = -1e18
    working: float = -1e18
    """When packets last went both ways."""


@dataclass(slots=True)
class _Session:
    peer_key: bytes
    port: int
    began: float
    udp: _Path
    notes: _Path


class Prober:
    def __init__(
        self,
        node: str,
        peers: Iterable[str],
        config: SensingConfig,
        wire: Wire,
        journal: Journal,
        faults: Mapping[str, LinkFaults],
    ) -> None:
        self.port = 0
        """Our UDP port; 0 if there is none."""
        self._node, self._wire, self._journal, self._faults = node, wire, journal, faults
        self._window = max(config.window, 16 * config.interval)
        self._patience = max(2.0, 8 * config.interval)
        self._chance = random.Random(node)
        self._numbers = itertools.count(1)
        self._keys: dict[str, bytes] = {}
        self._peer_at: dict[bytes, str] = {}
        self._sessions: dict[str, _Session] = {}
        self._in_flight: dict[bytes, tuple[Channel, int, int]] = {}
        for peer in peers:
            self._renew(peer)

    def restart(self) -> None:
        """Forget all stamps. The new keys make the neighbours forget theirs."""
        for peer in self._keys:
            self._renew(peer)

    def tick(self, turn: int, turns: int) -> None:
        """Probe this turn's share of the neighbours.

        Packets sent together share the sender's state, and so their error. That error looks like
        an offset of the sender, which no cycle of links can reveal or average away.
        """
        now = self._wire.now() / 1e9
        if turn == 0:
            self._in_flight.clear()
        peers = list(self._keys)[turn::turns]
        for peer in self._chance.sample(peers, len(peers)):
            session = self._sessions.get(peer)
            heard = max(session.udp.heard, session.notes.heard) if session else -1e18
            if session and now - max(heard, session.began) > 2.5 * self._patience:
                self._renew(peer)
                session = None
            if now - heard > self._patience / 2:
                offer = _OFFER.pack(OFFER, VERSION, self._keys[peer], self.port)
                self._wire.send_note(peer, offer)
            if session:
                self._probe(peer, session, now)

    def on_note(self, peer: str, body: bytes) -> None:
        stamp = Stamp(self._wire.now(), kernel=False)
        session = self._sessions.get(peer)
        if peer not in self._keys:
            self._journal.event("probe_unwanted", f"{peer!r} probes a link that is not probed here")
        elif body[:1] == OFFER and len(body) == _OFFER.size and body[1] == VERSION:
            _, _, key, port = _OFFER.unpack(body)
            if not session or session.peer_key != key:
                udp, notes = (
                    _Path(Channel(medium, self._keys[peer], key), LinkFilter(self._window))
                    for medium in (b"udp", b"notes")
                )
                self._sessions[peer] = _Session(key, port, stamp.ns / 1e9, udp, notes)
        else:
            self._receive(body[1:], stamp, through=peer)

    def on_datagram(self, packet: bytes, stamp: Stamp) -> None:
        self._receive(packet, stamp, through=None)

    def on_sent(self, packet: bytes, ns: int) -> None:
        """The kernel's stamp on a datagram of this interval. `packet` may start with headers."""
        if known := self._in_flight.pop(packet[-TAG_BYTES:], None):
            channel, number, delay = known
            channel.on_sent(number, Stamp(ns - delay, kernel=True))

    def estimates(self) -> dict[str, Line | None]:
        """Our clock minus the neighbour's, for each link that this end estimates."""
        now = self._wire.now() / 1e9
        lines: dict[str, Line | None] = {}
        for peer in self._keys:
            if self._node < peer:
                fits = (path.filter.estimate(now) for path in self._working(peer, now))
                lines[peer] = next(filter(None, fits), None)
        return lines

    def stamps(self) -> Literal["kernel", "user"] | None:
        """The worst kind of stamp on any working link."""
        now = self._wire.now() / 1e9
        kernel = [paths[0].channel.kernel for p in self._keys if (paths := self._working(p, now))]
        return None if not kernel else "kernel" if all(kernel) else "user"

    def _working(self, peer: str, now: float) -> list[_Path]:
        session = self._sessions.get(peer)
        paths = (session.udp, session.notes) if session else ()
        return [path for path in paths if now - path.working < 2 * self._patience]

    def _renew(self, peer: str) -> None:
        self._sessions.pop(peer, None)
        self._peer_at.pop(address_of(self._keys.get(peer, b"")), None)
        self._keys[peer] = secrets.token_bytes(KEY_BYTES)
        self._peer_at[address_of(self._keys[peer])] = peer

    def _probe(self, peer: str, session: _Session, now: float) -> None:
        direct = bool(self.port and session.port)
        if direct:
            self._send_burst(peer, session, now)
        if direct and now - max(session.udp.working, session.began) < self._patience:
            self._journal.mended(f"link to {peer!r}")
            return
        if direct and now - session.notes.working < self._patience:
            self._journal.problem(
                f"link to {peer!r}", "udp_blocked", "UDP does not get through, so stamps are coarse"
            )
        number, channel = next(self._numbers), session.notes.channel
        (packet,) = channel.packets([number], now - session.notes.heard < self._patience)
        channel.on_sent(number, Stamp(self._wire.now(), kernel=False))
        self._wire.send_note(peer, PROBE + packet)

    def _send_burst(self, peer: str, session: _Session, now: float) -> None:
        channel, faults = session.udp.channel, self._faults.get(peer)
        numbers = [next(self._numbers) for _ in range(_BURST)]
        packets = channel.packets(numbers, now - session.udp.heard < self._patience)
        for number, packet in zip(numbers, packets, strict=True):
            # Holding a packet back would not show in the kernel's stamps; an earlier stamp does.
            for seconds in faults.delays(self._chance)[:1] if faults else [0.0]:
                delay = round(seconds * 1e9)
                self._in_flight[packet[-TAG_BYTES:]] = (channel, number, delay)
                channel.on_sent(number, Stamp(self._wire.now() - delay, kernel=False))
                self._wire.send_datagram(peer, session.port, packet)

    def _receive(self, packet: bytes, stamp: Stamp, through: str | None) -> None:
        address = addressee(packet)
        peer = self._peer_at.get(address or b"")
        if peer is None or peer not in self._sessions or through not in (None, peer):
            self._journal.event("probe_unknown" if address else "probe_malformed")
            return
        session = self._sessions[peer]
        path = session.udp if through is None else session.notes
        try:
            exchange = path.channel.on_packet(packet, stamp)
        except Refused as refusal:
            self._journal.event(str(refusal))
            return
        path.heard = stamp.ns / 1e9
        if exchange and path.channel.heard_us:
            path.working = path.heard
            if self._node < peer and (step := path.filter.add(exchange)):
                text = f"this clock stepped by {step:+.6g} s against that of {peer!r}"
                self._journal.event("clock_steps", text)
