"""A board's program, to begin from. `syncmesh deploy` writes it as main.py, and never again.

For UDP, join the Wi-Fi network first, in boot.py.
"""

import json

# Compiling needs room, so this comes before any data is on the heap.
import syncmesh_micro.relaxation  # noqa: F401
from syncmesh_micro.board import Board

TYPE_CHECKING = False
if TYPE_CHECKING:
    from syncmesh_micro.schemas import BoardConfig, Carrier


def open_carrier(config: "BoardConfig") -> "Carrier":
    endpoints = [neighbour["endpoint"] for neighbour in config["neighbours"]]
    radios = [endpoint for endpoint in endpoints if endpoint.startswith("espnow:")]
    carriers: dict[str, Carrier] = {}
    if radios:
        from syncmesh_micro.over_espnow import OverEspNow

        carriers["espnow"] = OverEspNow(radios)
    if "serial:" in endpoints:
        from machine import UART, Pin  # type: ignore[import-not-found]

        from syncmesh_micro.over_uart import OverUart

        carriers["serial"] = OverUart(UART(1, 115200, tx=Pin(4), rx=Pin(5), rxbuf=1024))
    if config["port"]:
        from syncmesh_micro.over_udp import OverUdp

        carriers["udp"] = OverUdp(config["port"], config["listen"])
    if len(carriers) == 1:
        return carriers.popitem()[1]
    from syncmesh_micro.over_several import OverSeveral

    return OverSeveral(carriers)


def main() -> None:
    with open("node.json") as file:
        config = json.load(file)
    board = Board(config, open_carrier(config))
    name, clock = config["id"], config["space"] == "clock"
    del config
    while True:
        board.poll(1000)
        # Your own work goes here. Keep it short, and poll again.
        answer = board.network_time() if clock else board.offset(1_000_000)
        print(name, board.state(), answer)


if __name__ == "__main__":
    main()
