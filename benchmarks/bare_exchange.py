"""A lockstep exchange with no protocol: the floor under a round of real agents.

One forked process per node, asyncio, msgpack, and pyzmq or plain UDP over loopback. In each round a
node sends one small message to every neighbour, waits for one from each, and takes their mean. The
clock starts when all connections are warm. Reads a JSON job on standard input, and prints seconds.
"""

import asyncio
import gc
import json
import multiprocessing
import socket
import sys
import time
from collections import defaultdict

import msgpack
import zmq
import zmq.asyncio

WARM_UP = 10
NOBLOCK, EVENTS, POLLIN = int(zmq.NOBLOCK), int(zmq.EVENTS), int(zmq.POLLIN)


async def with_callbacks(inlet, outlets, rounds):
    """The faster way to read ZeroMQ from asyncio."""
    loop = asyncio.get_running_loop()
    done = loop.create_future()
    heard, current = defaultdict(list), 0

    def send(value):
        for outlet in outlets:
            outlet.send(msgpack.packb((current, value)), NOBLOCK)

    def drain():
        nonlocal current
        while not done.done() and inlet.get(EVENTS) & POLLIN:
            number, value = msgpack.unpackb(inlet.recv(NOBLOCK))
            heard[number].append(value)
            while len(heard[current]) == len(outlets):
                mean = sum(heard.pop(current)) / len(outlets)
                current += 1
                if current == rounds:
                    done.set_result(None)
                else:
                    send(mean)

    loop.add_reader(inlet.fileno(), drain)
    send(0.5)
    drain()
    await done


async def with_awaits(inlet, outlets, rounds):
    """The usual way: `zmq.asyncio`."""
    inlet, *outlets = map(zmq.asyncio.Socket.from_socket, (inlet, *outlets))
    heard, mean = defaultdict(list), 0.5
    for current in range(rounds):
        for outlet in outlets:
            await outlet.send(msgpack.packb((current, mean)))
        while len(heard[current]) < len(outlets):
            number, value = msgpack.unpackb(await inlet.recv())
            heard[number].append(value)
        mean = sum(heard.pop(current)) / len(outlets)


async def with_datagrams(inlet, addresses, rounds):
    """Nothing is repeated: loopback loses none while so few are in flight."""
    loop = asyncio.get_running_loop()
    done = loop.create_future()
    heard, current = defaultdict(list), 0

    def send(value):
        for address in addresses:
            inlet.sendto(msgpack.packb((current, value)), address)

    def drain():
        nonlocal current
        while not done.done():
            try:
                number, value = msgpack.unpackb(inlet.recv(2048))
            except BlockingIOError:
                return
            heard[number].append(value)
            while len(heard[current]) == len(addresses):
                mean = sum(heard.pop(current)) / len(addresses)
                current += 1
                if current == rounds:
                    done.set_result(None)
                else:
                    send(mean)

    loop.add_reader(inlet, drain)
    send(0.5)
    await done


def open_udp(index, peers, ports, barrier):
    inlet = socket.socket(type=socket.SOCK_DGRAM)
    inlet.bind(("127.0.0.1", 0))
    inlet.setblocking(False)
    ports[index] = inlet.getsockname()[1]
    barrier.wait()
    return inlet, [("127.0.0.1", ports[peer]) for peer in peers]


def open_zeromq(index, peers, ports, barrier):
    context = zmq.Context()
    inlet = context.socket(zmq.PULL)
    ports[index] = inlet.bind_to_random_port("tcp://127.0.0.1")
    barrier.wait()
    outlets = [context.socket(zmq.PUSH) for _ in peers]
    for outlet, peer in zip(outlets, peers, strict=True):
        outlet.connect(f"tcp://127.0.0.1:{ports[peer]}")
    return inlet, outlets


STYLES = {
    "callbacks": (open_zeromq, with_callbacks),
    "awaits": (open_zeromq, with_awaits),
    "udp": (open_udp, with_datagrams),
}


def node(index, job, ports, times, barrier):
    open_links, exchange = STYLES[job["style"]]
    inlet, outlets = open_links(index, job["neighbours"][index], ports, barrier)
    asyncio.run(exchange(inlet, outlets, WARM_UP))
    barrier.wait()
    times[2 * index] = time.monotonic()
    asyncio.run(exchange(inlet, outlets, job["rounds"]))
    times[2 * index + 1] = time.monotonic()
    barrier.wait()


def run(job):
    forks = multiprocessing.get_context("fork")
    size = len(job["neighbours"])
    ports, times = forks.RawArray("i", size), forks.RawArray("d", 2 * size)
    barrier = forks.Barrier(size, timeout=300)
    gc.freeze()
    nodes = [
        forks.Process(target=node, args=(index, job, ports, times, barrier), daemon=True)
        for index in range(size)
    ]
    for process in nodes:
        process.start()
    for process in nodes:
        process.join()
        if process.exitcode:
            sys.exit("a node of the bare exchange failed")
    return max(times) - min(times)


if __name__ == "__main__":
    print(run(json.load(sys.stdin)))
