"""The private broker where Mosquitto is missing: `python -m <this> PORT PASSWORD_FILE`."""

import asyncio
import hmac
import logging
import sys
from dataclasses import dataclass
from pathlib import Path

from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session


class OnePassword(BaseAuthPlugin):  # type: ignore[misc]
    """amqtt's own password file uses Argon2, which would stall the broker at every login."""

    @dataclass
    class Config:
        password: str = ""

    async def authenticate(self, *, session: Session) -> bool:
        expected: str = self._get_config_option("password")
        return hmac.compare_digest((session.password or "").encode(), expected.encode())


async def _serve(port: int, password: str) -> None:
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {f"{__name__}.OnePassword": {"password": password}},
    }
    await Broker(config).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    asyncio.run(_serve(int(sys.argv[1]), Path(sys.argv[2]).read_text()))
