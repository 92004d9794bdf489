"""Two-way time transfer with each neighbour. No I/O: a `Wire` does that.

Neighbours first swap an offer, a fresh key and a UDP port, through the protocol's notes. So probes
are as well authenticated as the transport, and nobody configures a port. Where UDP does not get
through both ways, the probes themselves travel as notes, with user-space stamps. Both ends send;
the end with the lower id estimates the link.

A link that is new, or back after a silence, is probed quickly at first and then ever more slowly.
"""

import math
import random
import secrets
import struct
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

from syncmesh_agent.config.sensing_section import SensingConfig
from syncmesh_agent.sensing.channel import (
    ADDRESS_BYTES,
    CARRIED,
    KEY_BYTES,
    Channel,
    CompactChannel,
    FirstChannel,
    Refused,
    Stamp,
    address_of,
    addressee,
)
from syncmesh_agent.tracking.course import Difference
from syncmesh_agent.tracking.journal import Journal
from syncmesh_agent.tracking.link_filter import LinkFilter, ProbeExchange
from syncmesh_agent.transport.link_faults import LinkFaults

OFFER, PROBE = b"O", b"P"
"""The first byte of a note."""

_OFFER = struct.Struct(f"!cB{KEY_BYTES}sH")
_OFFER_VERSION = 1
_QUICKEST = 0.05
_FIRST_EXCHANGES = 8
_LONGEST_HURRY = 2.0
# The first packets of a burst warm the caches, and wake the radio, for the later ones. Whoever
# probes less often than this is saving power, and gets single packets.
_LONGEST_BURSTING_INTERVAL = 5.0
_TURN = 0.0125
_LEAST_PATIENCE = 2.0
_TAIL = 8
"""The bytes at the end of a packet that tell it from any other."""


class Wire(Protocol):
    def now(self) -> int:
        """This node's clock, in nanoseconds."""

    def send_note(self, peer: str, body: bytes, *, insist: bool = False) -> None:
        """Carry out `Node.send_note`."""

    def send_datagram(self, peer: str, port: int, packet: bytes) -> None: ...

    def vouch(self, peer: str, seconds: float) -> None:
        """Carry out `Node.vouch`."""


@dataclass(slots=True)
class _Path:
    filter: LinkFilter
    channel: Channel | None = None
    heard: float = -math.inf
    working: float = -math.inf
    """When packets last went both ways."""


@dataclass(slots=True)
class _Link:
    udp: _Path
    notes: _Path
    key: bytes = b""
    peer_key: bytes = b""
    port: int = 0
    compact: bool = False
    due: float = math.inf
    began: float = -math.inf
    """When the link last came up, or changed keys."""
    exchanges: int = 0
    settled: float = math.inf
    """When it had its first few exchanges."""
    pause: float = _QUICKEST
    """Between its probes."""
    in_flight: list[bytes] = field(default_factory=list)


class Prober:
    def __init__(
        self,
        node: str,
        peers: Iterable[str],
        config: SensingConfig,
        wire: Wire,
        journal: Journal,
        faults: Mapping[str, LinkFaults],
        chance: random.Random,
    ) -> None:
        self.port = 0
        """Our UDP port; 0 if there is none."""
        self.deadline = math.inf
        self.on_advert: Callable[[str, bytes], None] = lambda peer, note: None
        self.link_secret: Callable[[str], bytes] = lambda peer: b""
        self._node, self._wire, self._journal = node, wire, journal
        self._faults = {peer: one for peer, one in faults.items() if one}
        self.interval, self._chance = config.interval, chance
        self._rested = -math.inf
        self._links = {
            peer: _Link(_Path(LinkFilter(config.stability)), _Path(LinkFilter(config.stability)))
            for peer in peers
        }
        self._peer_at: dict[bytes, str] = {}
        self._in_flight: dict[bytes, tuple[Channel, int, int]] = {}
        for peer in self._links:
            self._renew(peer)

    def restart(self) -> None:
        """Forget all stamps. The new keys make the neighbours forget theirs."""
        now, self._rested = self._wire.now() / 1e9, -math.inf
        for peer, link in self._links.items():
            self._renew(peer)
            link.udp.filter.restart()
            link.notes.filter.restart()
            if link.due < math.inf:
                link.due = math.inf
                self._hurry(link, now)

    def take_over(self, former: "Prober") -> None:
        """Keep what is known of the links that stay. As after any new keys, it is tested first."""
        for peer in self._links.keys() & former._links.keys():
            link, was = self._links[peer], former._links[peer]
            link.udp.filter, link.notes.filter = was.udp.filter, was.notes.filter

    def set_interval(self, seconds: float) -> None:
        self.interval, latest = seconds, self._wire.now() / 1e9 + seconds
        for link in self._links.values():
            if latest < link.due < math.inf:
                link.due, self.deadline = latest, min(self.deadline, latest)

    def on_met(self, peer: str, rated: bool) -> None:
        """Its keys may be stale, and its clock may be another."""
        if link := self._links.get(peer):
            link.compact = rated
            self._renew(peer)
            self._hurry(link, self._wire.now() / 1e9)

    def doubt(self, peer: str) -> None:
        """The neighbour's clock has stepped, so its old stamps must not vouch for anything."""
        if link := self._links.get(peer):
            self.on_met(peer, link.compact)

    def tick(self) -> list[tuple[str, bool]]:
        """Probe the neighbours whose turn it is. Returns them, each with whether it is young.

        Packets sent together share the sender's state, and so their error. That error looks like
        an offset of the sender, which no cycle of links can reveal or average away.
        """
        now = self._wire.now() / 1e9
        if now < self.deadline:
            return []
        links = self._links
        due = sorted((link.due, peer) for peer, link in links.items() if link.due <= now)
        quota = math.ceil(_TURN * sum(1 / link.pause for link in links.values()))
        probed = [(peer, self._take_turn(peer, links[peer], now)) for _, peer in due[:quota]]
        self._rested = now + min(_TURN, self.interval / 2)
        self.deadline = max(self._rested, min(link.due for link in links.values()))
        return probed

    def send_advert(self, peer: str, note: bytes) -> None:
        """By UDP where that works, which takes a third of the bytes and waits behind nothing."""
        link, now = self._links.get(peer), self._wire.now() / 1e9
        channel = link.udp.channel if link and self._works(link, link.udp, now) else None
        # The transport repeats notes where they get lost, and emulates faults in full.
        clean = channel and not channel.lossy and peer not in self._faults
        if link and clean and isinstance(channel, CompactChannel):
            self._wire.send_datagram(peer, link.port, channel.note(note))
        else:
            self._wire.send_note(peer, note, insist=True)

    def on_note(self, peer: str, body: bytes) -> None:
        stamp, link = Stamp(self._wire.now(), kernel=False), self._links.get(peer)
        if link is None:
            self._journal.event("probe_unwanted", f"{peer!r} probes a link that is not probed here")
        elif body[:1] == OFFER and len(body) == _OFFER.size and body[1] == _OFFER_VERSION:
            _, _, key, link.port = _OFFER.unpack(body)
            if link.peer_key != key:
                link.peer_key, kind = key, CompactChannel if link.compact else FirstChannel
                for medium, path in ((b"udp", link.udp), (b"notes", link.notes)):
                    path.channel = kind(medium, link.key, key, self.link_secret(peer))
                    path.heard = path.working = -math.inf
                    path.filter.doubt()
                self._hurry(link, stamp.ns / 1e9)
        else:
            self._receive(body[1:], stamp, through=peer)

    def on_datagram(self, packet: bytes, stamp: Stamp) -> None:
        self._receive(packet, stamp, through=None)

    def on_sent(self, packet: bytes, ns: int) -> None:
        """The kernel's stamp on a recent datagram. `packet` may start with headers."""
        if known := self._in_flight.pop(packet[-_TAIL:], None):
            channel, number, delay = known
            channel.on_sent(number, Stamp(ns - delay, kernel=True))

    def estimate(self, peer: str, now: float) -> Difference | None:
        """Our clock minus the neighbour's, if this end estimates the link."""
        link = self._links.get(peer)
        if link is None or peer < self._node:
            return None
        for path in (link.udp, link.notes):
            if self._works(link, path, now) and (found := path.filter.estimate(now)):
                return found
        return None

    def stamps(self) -> Literal["kernel", "user"] | None:
        """The worst kind of stamp on any working link."""
        now, kinds = self._wire.now() / 1e9, set()
        for link in self._links.values():
            for path in (link.udp, link.notes):
                if path.channel and self._works(link, path, now):
                    kinds.add(path.channel.kernel)
                    break
        return None if not kinds else "kernel" if all(kinds) else "user"

    def _patience(self, link: _Link) -> float:
        return max(_LEAST_PATIENCE, 4 * link.pause)

    def _works(self, link: _Link, path: _Path, now: float) -> bool:
        return now - path.working < 2 * self._patience(link)

    def _renew(self, peer: str) -> None:
        link = self._links[peer]
        self._peer_at.pop(address_of(link.key)[:ADDRESS_BYTES], None)
        while True:
            link.key, link.peer_key = secrets.token_bytes(KEY_BYTES), b""
            if self._peer_at.setdefault(address_of(link.key)[:ADDRESS_BYTES], peer) == peer:
                break
        for path in (link.udp, link.notes):
            path.channel, path.heard, path.working = None, -math.inf, -math.inf

    def _hurry(self, link: _Link, now: float) -> None:
        link.began, link.exchanges, link.settled = now, 0, now + _LONGEST_HURRY
        link.pause = min(_QUICKEST, self.interval)
        link.due = min(link.due, now)
        self.deadline = min(self.deadline, max(self._rested, now))

    def _take_turn(self, peer: str, link: _Link, now: float) -> bool:
        heard, patience = max(link.udp.heard, link.notes.heard), self._patience(link)
        if link.peer_key and now - max(heard, link.began) > 2.5 * patience:
            self._renew(peer)
        if not link.peer_key or now - heard > patience / 2:
            self._wire.send_note(peer, _OFFER.pack(OFFER, _OFFER_VERSION, link.key, self.port))
        if link.peer_key:
            self._probe(peer, link, now)
        link.pause = min(self.interval, max(_QUICKEST, (now - link.settled) / 2))
        # Uneven, so that no two nodes stay in each other's way.
        link.due = max(link.due, now - link.pause) + link.pause * self._chance.uniform(0.8, 1.2)
        return link.pause < self.interval

    def _probe(self, peer: str, link: _Link, now: float) -> None:
        direct, patience = bool(self.port and link.port), self._patience(link)
        if direct:
            self._send_burst(peer, link, now)
        if direct and now - max(link.udp.working, link.began) < patience:
            self._journal.mended(f"link to {peer!r}")
            return
        if direct and now - link.notes.working < patience:
            self._journal.problem(
                f"link to {peer!r}", "udp_blocked", "UDP does not get through, so stamps are coarse"
            )
        channel = link.notes.channel
        assert channel
        ((number, packet),) = channel.packets(1, now - link.notes.heard < patience)
        channel.on_sent(number, Stamp(self._wire.now(), kernel=False))
        self._wire.send_note(peer, PROBE + packet)

    def _delays(self, peer: str) -> list[float]:
        faults = self._faults.get(peer)
        return faults.delays(self._chance)[:1] if faults else [0.0]

    def _send_burst(self, peer: str, link: _Link, now: float) -> None:
        channel = link.udp.channel
        assert channel
        for tail in link.in_flight:
            self._in_flight.pop(tail, None)
        link.in_flight = []
        count = CARRIED if link.pause < _LONGEST_BURSTING_INTERVAL else 1
        for number, packet in channel.packets(count, now - link.udp.heard < self._patience(link)):
            # Holding a packet back would not show in the kernel's stamps; an earlier stamp does.
            for seconds in self._delays(peer):
                delay = round(seconds * 1e9)
                link.in_flight.append(packet[-_TAIL:])
                self._in_flight[packet[-_TAIL:]] = (channel, number, delay)
                channel.on_sent(number, Stamp(self._wire.now() - delay, kernel=False))
                self._wire.send_datagram(peer, link.port, packet)

    def _receive(self, packet: bytes, stamp: Stamp, through: str | None) -> None:
        address = addressee(packet)
        peer = self._peer_at.get(address or b"")
        link = self._links[peer] if peer is not None and through in (None, peer) else None
        path = link and (link.udp if through is None else link.notes)
        if peer is None or not (link and path and path.channel):
            self._journal.event("probe_unknown" if address else "probe_malformed")
            return
        try:
            content = path.channel.on_packet(packet, stamp)
        except Refused as refusal:
            self._journal.event(str(refusal))
            return
        if isinstance(content, bytes):
            self.on_advert(peer, content)
            return
        path.heard = stamp.ns / 1e9
        if content and path.channel.heard_us:
            self._on_exchange(peer, link, path, content)

    def _on_exchange(self, peer: str, link: _Link, path: _Path, exchange: ProbeExchange) -> None:
        path.working = path.heard
        link.exchanges += 1
        if link.exchanges == _FIRST_EXCHANGES:
            link.settled = min(link.settled, path.heard)
        if link.compact and link.pause >= 0.5:
            self._wire.vouch(peer, 2.5 * link.pause)
        if self._node < peer and (step := path.filter.add(exchange)):
            text = f"this clock stepped by {step:+.6g} s against that of {peer!r}"
            self._journal.event("clock_steps", text)
