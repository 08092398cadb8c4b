"""What `plcsup gate` adds to a request, a changeover and a restart: python -m tests.benchmarks.gate

The master, the gate and the module are three processes. Direct and gated requests take turns.
"""

import argparse
import asyncio
import multiprocessing
import socket
import statistics
import struct
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from tests.benchmarks.__main__ import hardware
from tests.benchmarks.gaps import p99
from tests.support.gate import GateProcess, Module, gate_config, read, write
from tests.support.modbus_peers import HOST

REQUESTS = {"read": read(0, 32), "write": struct.pack(">BHHB", 16, 0, 32, 64) + bytes(64)}
PAUSE_S = 0.002  # a master polls; it does not flood


def serve(port, ready):
    async def forever():
        module = Module(port)
        await module.start()
        ready.set()
        await asyncio.Event().wait()

    asyncio.run(forever())


def connect(stack, port):
    peer = stack.enter_context(socket.create_connection((HOST, port), timeout=30))
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return peer


def ask(peer, pdu):
    peer.sendall(struct.pack(">HHHB", 1, 0, len(pdu) + 1, 1) + pdu)
    reply = peer.recv(300)[7:]
    if reply[:1] != pdu[:1]:
        raise SystemExit(f"{pdu.hex()} was answered with {reply.hex()}")
    return reply


def change_over(control, plc):
    ask(control, write(plc))
    while int.from_bytes(ask(control, read())[2:]) != plc:
        time.sleep(0.001)


def timed(times, job, *arguments):
    time.sleep(PAUSE_S)
    began = time.perf_counter()
    job(*arguments)
    times.append(1000 * (time.perf_counter() - began))


def measure(times, rounds, ports):
    with ExitStack() as stack:
        control, direct, a, b = (connect(stack, port) for port in ports)
        for turn in range(101):
            timed(times["changeover, no master polling"], change_over, control, turn % 2)
        for _ in range(rounds):
            for kind, pdu in REQUESTS.items():
                for way, peer in (("direct", direct), ("through the gate", a), ("a standby's", b)):
                    timed(times[f"{kind}, {way}"], ask, peer, pdu)


async def run(folder, rounds):
    config, control, [(own, a, b)] = gate_config(folder, request_timeout="1s", write_lifetime="0ms")
    context, times = multiprocessing.get_context("spawn"), defaultdict(list)
    module = context.Process(target=serve, args=(own, ready := context.Event()), daemon=True)
    module.start()
    ready.wait(60)
    gate = GateProcess(config, control)
    try:
        await gate.start()
        measure(times, rounds, (control, own, a, b))
        for _ in range(5):
            began = time.perf_counter()
            await gate.kill()
            await gate.start()
            times["kill -9 until it serves again"].append(1000 * (time.perf_counter() - began))
    finally:
        await gate.kill()
        module.kill()
    return times


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.gate", description=__doc__)
    parser.add_argument("--rounds", type=int, default=2000, help="requests of each kind")
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as folder:
        times = asyncio.run(run(Path(folder), max(1, rounds)))
    print(f"{hardware()}\n\n| ms | count | median | p99 |\n| --- | --- | --- | --- |")
    for name, values in times.items():
        print(f"| {name} | {len(values)} | {statistics.median(values):.2f} | {p99(values):.2f} |")
    added = [
        statistics.median(times[f"{kind}, through the gate"])
        - statistics.median(times[f"{kind}, direct"])
        for kind in REQUESTS
    ]
    print(f"\nThe gate adds {max(added):.2f} ms at the median; the target is under 1 ms.")


if __name__ == "__main__":
    main()
