"""Whatever a reader does, the direct loop does what asyncio's own would."""

import asyncio
import os
import signal
import socket
import threading

import pytest

from syncmesh_agent.transport.direct_loop import run_directly, yield_in_a_crowd


@pytest.fixture
def pair():
    one, other = socket.socketpair(type=socket.SOCK_DGRAM)
    with one, other:
        yield one, other


def with_reader(pair, on_datagram, *, endless, among):
    """Runs until the reader's future has a result. `endless` keeps the socket readable."""

    async def main():
        loop = asyncio.get_running_loop()
        done, seen = loop.create_future(), []
        yield_in_a_crowd()
        assert loop.selector.yields == (among > 1)

        def read():
            seen.append(pair[0].recv(1))
            if endless:
                pair[1].send(b"x")
            if len(seen) == 1:
                on_datagram(loop, done)

        loop.add_reader(pair[0], read)
        loop.call_soon(pair[1].send, b"x")
        try:
            return await done
        finally:
            loop.remove_reader(pair[0])

    return run_directly(main(), among=among)


def by_signal(loop, done):
    loop.add_signal_handler(signal.SIGUSR1, done.set_result, 1)
    signal.raise_signal(signal.SIGUSR1)


def by_error(loop, done):
    loop.set_exception_handler(
        lambda _, context: done.set_result("handle" in context and context["exception"].args[0])
    )
    raise ValueError(1)


WAYS = {
    "future": lambda loop, done: done.set_result(1),
    "timer": lambda loop, done: loop.call_later(0.01, done.set_result, 1),
    "thread": lambda loop, done: threading.Thread(
        target=loop.call_soon_threadsafe, args=(done.set_result, 1)
    ).start(),
    "signal": by_signal,
    "error": by_error,
}


@pytest.mark.timeout(60)
@pytest.mark.parametrize("endless", [False, True])
@pytest.mark.parametrize("among", [1, 50 * len(os.sched_getaffinity(0))])
@pytest.mark.parametrize("way", WAYS)
def test_what_a_reader_sets_going_happens(pair, way, endless, among):
    assert with_reader(pair, WAYS[way], endless=endless, among=among) == 1


def test_messages_are_read_without_a_turn_of_the_loop_until_the_reader_is_removed(pair):
    async def main():
        loop, turns, seen = asyncio.get_running_loop(), [], []
        turn = loop._run_once
        loop._run_once = lambda: (turns.append(1), turn())

        def read(label):
            seen.append((label, pair[0].recv(1)))
            pair[1].send(b"x")
            if len(seen) == 500:
                loop.remove_reader(pair[0])
                loop.call_later(0.01, finished.set)

        finished = asyncio.Event()
        loop.add_reader(pair[0], read, "given")
        pair[1].send(b"x")
        await finished.wait()
        return seen, len(turns)

    seen, turns = run_directly(main())
    assert seen == [("given", b"x")] * 500
    assert turns < 10
