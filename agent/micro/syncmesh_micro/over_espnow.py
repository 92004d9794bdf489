"""Datagrams over ESP-NOW, to endpoints such as `espnow://24:0a:c4:00:01:10`."""

from binascii import unhexlify

import espnow  # type: ignore[import-not-found]
import network  # type: ignore[import-not-found]


def _mac(endpoint: str) -> bytes:
    return unhexlify(endpoint[len("espnow://") :].replace(":", ""))


class OverEspNow:
    def __init__(self, endpoints: "list[str]") -> None:
        network.WLAN(network.STA_IF).active(True)
        self._radio = espnow.ESPNow()
        # This drops the peers of an earlier run, and lets the buffer's size take effect.
        self._radio.active(False)
        self._radio.config(rxbuf=526 * max(1, len(endpoints)))
        self._radio.active(True)
        self._macs = {endpoint: _mac(endpoint) for endpoint in endpoints}
        for mac in self._macs.values():
            self._radio.add_peer(mac)

    def send(self, endpoint: str, datagram: bytes) -> None:
        try:
            self._radio.send(self._macs[endpoint], datagram, False)
        except OSError:
            pass  # The radio is off, or its buffers are full. That is loss like any other.

    def receive(self, timeout_ms: int) -> "bytes | None":
        message: bytes | None = self._radio.recv(timeout_ms)[1]
        return message
