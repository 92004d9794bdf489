"""The operator's end of the control channels of a running network."""

import asyncio
import os
import signal
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from syncmesh.backends.manifest import Contact, Manifest, process_birth
from syncmesh.errors import InputError
from syncmesh_agent.control import Message
from syncmesh_agent.control_socket import ask
from syncmesh_agent.transport.address import Address
from syncmesh_agent.transport.base import TransportError
from syncmesh_agent.transport.sockets import Sockets

# Each question holds a few descriptors, and some systems allow a process only 256.
_AT_ONCE = 64
# An agent whose process has ended answers only if someone has started it again by hand.
_ENDED_PATIENCE = 0.5
_PATIENCE = 3.0
_EXIT_POLL = 0.02
_KNOCK_AFTER = 1.0


@dataclass(slots=True)
class Replies:
    manifest: Manifest
    replies: dict[str, Message] = field(default_factory=dict)
    absent: dict[str, str] = field(default_factory=dict)
    """Why each of the others gave none."""
    down: set[str] = field(default_factory=set)
    """Those of the absent that are known not to run."""


class Attachment:
    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest

    def __enter__(self) -> Self:
        self._sockets = Sockets()
        return self

    def __exit__(self, *exception: object) -> None:
        self._sockets.__exit__()

    async def ask_all(self, do: str) -> Replies:
        return await self.ask_each({node: {"do": do} for node in self._manifest.contacts})

    async def ask_each(self, requests: Mapping[str, Message]) -> Replies:
        answers = Replies(self._manifest)
        turns = asyncio.Semaphore(_AT_ONCE)

        async def ask_one(node: str, request: Message) -> None:
            contact = self._manifest.contacts[node]
            async with turns:
                ended = _has_ended(contact)
                knock = asyncio.create_task(_is_refused(contact))
                try:
                    patience = _ENDED_PATIENCE if ended else _PATIENCE
                    answers.replies[node] = await self._ask(contact, request, patience)
                except TransportError as error:
                    answers.absent[node] = "its process has ended" if ended else str(error)
                    if knock.done() and knock.result() and not ended:
                        answers.absent[node] = f"not running: nothing listens at {contact.control}"
                        answers.down.add(node)
                finally:
                    knock.cancel()

        boards = self._manifest.boards
        if len(boards) == len(self._manifest.contacts):
            raise InputError("all these nodes are boards, which only their own programs can ask")
        answers.absent |= {
            node: "a board, which cannot be asked" for node in requests if node in boards
        }
        await asyncio.gather(*(ask_one(*one) for one in requests.items() if one[0] not in boards))
        return answers

    async def poll(self, do: str, interval: float) -> AsyncIterator[Replies]:
        while True:
            yield await self.ask_all(do)
            await asyncio.sleep(interval)

    async def stop(self) -> Replies:
        """Stop every agent. Those on this machine that cannot obey are killed."""
        contacts = self._manifest.contacts.items()
        ended = {node for node, at in contacts if _has_ended(at)}
        answers = await self.ask_all("stop")
        for node in answers.absent:
            _kill(self._manifest.contacts[node])
        await self._await_exits()
        for contact in self._manifest.contacts.values():
            _kill(contact)
        await self._await_exits()
        answers.down |= ended & answers.absent.keys()
        for node, contact in contacts:
            if _has_ended(contact) and node not in ended:
                answers.absent.pop(node, None)
                answers.down.discard(node)
        return answers

    def running_here(self) -> bool:
        return any(map(_is_running, self._manifest.contacts.values()))

    async def _await_exits(self) -> None:
        give_up = time.monotonic() + _PATIENCE
        # They are not our children, so there is nothing to wait on.
        while self.running_here() and time.monotonic() < give_up:  # noqa: ASYNC110
            await asyncio.sleep(_EXIT_POLL)

    async def _ask(self, contact: Contact, request: Message, patience: float) -> Message:
        address = Address.parse(contact.control)
        if not address.is_numeric:
            address = (await asyncio.to_thread(address.resolve))[0]
        return await ask(
            self._sockets,
            str(address),
            request,
            keys=self._manifest.operator,
            node_key=contact.public_key,
            patience=patience,
        )


async def _is_refused(contact: Contact) -> bool:
    """Whether the host is up and its port closed. ZeroMQ does not tell that from silence."""
    await asyncio.sleep(_KNOCK_AFTER)
    try:
        found = await asyncio.to_thread(Address.parse(contact.control).resolve)
        _, writer = await asyncio.open_connection(*found[0])
    except (OSError, TransportError) as error:
        return isinstance(error, ConnectionRefusedError)
    writer.close()
    return False


def _is_running(contact: Contact) -> bool:
    return bool(contact.pid and contact.birth and process_birth(contact.pid) == contact.birth)


def _has_ended(contact: Contact) -> bool:
    """Known only of a process on this machine."""
    return contact.birth is not None and not _is_running(contact)


def _kill(contact: Contact) -> None:
    """An agent has a process group, which also holds the commands that it has started."""
    if contact.pid and _is_running(contact):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(os.getpgid(contact.pid), signal.SIGKILL)
