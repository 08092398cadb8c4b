"""Run inside a network namespace: cut a module's cable under a write, change over, and mend it."""

import asyncio
import subprocess
import sys
from pathlib import Path

import uvloop

from tests.support.gate import A, B, Bench, GateProcess, gated, write


def nft(command):
    subprocess.run(["nft", command], check=True)


async def write_into_the_cut(bench):
    await bench.a.ask(write(1))
    nft(f"add rule inet faults links tcp dport {bench.module.port} drop")
    await bench.a.send(write(2))
    await bench.stays(A, 3)


async def change_over_and_mend(bench):
    await bench.change_over(B)
    nft("flush chain inet faults links")
    await asyncio.sleep(3)  # for the kernel's next retransmission
    await bench.b.ask(write(3))
    print("written:", bench.module.written)


async def alive(folder):
    async with gated(folder, request_timeout="500ms", write_lifetime="1h") as bench:
        await write_into_the_cut(bench)
        await change_over_and_mend(bench)


async def killed(folder):
    bench = Bench(folder, request_timeout="500ms", write_lifetime="0ms")
    async with bench, GateProcess(bench.config, bench.control.port) as gate:
        await gate.start()
        await bench.change_over(A)
        await write_into_the_cut(bench)
        await gate.kill()
        bench.hang_up()
        await gate.start()
        await change_over_and_mend(bench)


if __name__ == "__main__":
    uvloop.run({"alive": alive, "killed": killed}[sys.argv[2]](Path(sys.argv[1])))
