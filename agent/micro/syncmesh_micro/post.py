"""Takes an exchange's messages to a carrier and back, sealed."""

from syncmesh_micro.exchange import BoardExchange
from syncmesh_micro.seal import TAG_BYTES, Seal, random_number

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from syncmesh_micro.schemas import BoardConfig, Carrier


class Post:
    def __init__(
        self, config: "BoardConfig", carrier: "Carrier", clock: "Callable[[], int]"
    ) -> None:
        self._carrier, self._clock, neighbours = carrier, clock, config["neighbours"]
        self._endpoints = [one["endpoint"] for one in neighbours]
        self._seals = [Seal(config["network"], config["id"], n["id"], n["key"]) for n in neighbours]
        self._tags = [seal.tag for seal in self._seals]
        self.exchange = BoardExchange(config, random_number(), self._send)

    def greet(self) -> None:
        for link, seal in enumerate(self._seals):
            self._carrier.send(self._endpoints[link], seal.hello())

    def deliver(self, datagram: bytes, now: int) -> None:
        if datagram[:TAG_BYTES] not in self._tags:
            return self.exchange.count("non_neighbour")
        link = self._tags.index(datagram[:TAG_BYTES])
        to = self._endpoints[link]
        try:
            message = self._seals[link].open(datagram, lambda sync: self._carrier.send(to, sync))
        except ValueError as refusal:
            return self.exchange.count(refusal.args[0])
        # Stamped after the check, as it was before the signing, so both ways take as long.
        return self.exchange.receive(link, message, now, self._clock()) if message else None

    def _send(self, link: int, message: bytes) -> None:
        self._carrier.send(self._endpoints[link], self._seals[link].close(message))
