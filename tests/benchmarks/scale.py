"""Image size, many cells, memory and start: a real daemon against farm.py. About 3 minutes.

Run `python -m tests.benchmarks.scale`, or name some of: copies, change, load, hang, crash.
"""

import asyncio
import json
import os
import signal
import socket
import sys
import tempfile
from collections import Counter
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import mean, median
from time import monotonic

from plc_supervisor.core.contract import Paging
from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.example import free_ports
from tests.benchmarks.farm import HEAD
from tests.benchmarks.gaps import spread

Row = tuple[str, str, str, bool]  # measure, result, target, met

CELLS, CELL_SCAN_MS, TIMEOUT_MS = 40, 100, 400
COPIES, FAILOVERS = 30, 6
REQUESTS = ("status", "command", "outbox", "inbox", "selector")
_CELL = """
[[cell]]
name = "c{number}"
mode = "block"
scan = "{scan_ms}ms"
timeout = "{timeout_ms}ms"
plc = [
    {{ name = "a", url = "modbus://127.0.0.1:{0}", in_flight = {in_flight} }},
    {{ name = "b", url = "modbus://127.0.0.1:{1}", in_flight = {in_flight} }},
]
tag = [{{ name = "data", type = "UINT", count = {words} }}]
[cell.fence]
kind = "selector"
url = "modbus://127.0.0.1:{2}"
select = "holding:0"
feedback = "input:0"
"""


class Site:
    """A farm and the daemon that supervises it."""

    def __init__(self, config, farm):
        self.config, self.settings, self._farm = config, load(config), farm
        self.engine = self.started_at = None
        self._environment = dict(os.environ)

    def keep_bytecode(self):
        """An installed package has it; a checkout may be compiled anew at every start."""
        self._environment.pop("PYTHONDONTWRITEBYTECODE", None)
        self._environment["PYTHONPYCACHEPREFIX"] = str(self.config.with_name("bytecode"))

    async def ask(self, *call):
        self._farm.stdin.write(json.dumps(call).encode() + b"\n")
        return json.loads(await asyncio.wait_for(self._farm.stdout.readline(), 30))

    async def start(self):
        self.started_at = monotonic()
        with self.config.with_name("log").open("ab") as log:
            self.engine = await asyncio.create_subprocess_exec(
                sys.executable, "-m", "plc_supervisor", "run", self.config,
                stdout=log, stderr=log, env=self._environment,
            )  # fmt: skip
        await self.until_redundant()

    async def stop(self):
        if self.engine and self.engine.returncode is None:
            self.engine.terminate()
            await self.engine.wait()

    async def until_redundant(self):
        client, deadline, others = Client(self.settings.data_dir), monotonic() + 30, "no answer"
        while monotonic() < deadline:
            await asyncio.sleep(0.3)
            with suppress(ControlError):
                cells = (await asyncio.to_thread(client.status))["cells"]
                if not (others := [c["reason"] for c in cells if c["state"] != "redundant"]):
                    return
        raise TimeoutError(f"not every cell became redundant: {others}")

    async def log_of(self, seconds):
        await self.ask("take_log")
        await asyncio.sleep(seconds)
        return await self.ask("take_log")

    async def fail(self, how, numbers):
        await self.ask("fail", how, numbers)
        async with asyncio.timeout(10):
            while not all(handovers := await self.ask("handovers", numbers)):
                await asyncio.sleep(0.1)
        return handovers

    def cpu_s(self):
        fields = Path(f"/proc/{self.engine.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def memory_mb(self):
        pages = int(Path(f"/proc/{self.engine.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


@asynccontextmanager
async def running(cells, kib, scan_ms, changing, in_flight=1):
    """Yields a site once every cell is redundant. `changing` bytes change in each scan."""
    with tempfile.TemporaryDirectory() as folder:
        config, ports = Path(folder, "farm.toml"), free_ports(3 * cells)
        keys = {"scan_ms": scan_ms, "timeout_ms": TIMEOUT_MS, "words": 512 * kib}
        keys["in_flight"] = in_flight
        tables = (_CELL.format(*ports[3 * n : 3 * n + 3], number=n, **keys) for n in range(cells))
        config.write_text('data_dir = "data"\n' + "".join(tables))
        farm = await asyncio.create_subprocess_exec(
            sys.executable, Path(__file__).with_name("farm.py"), config, str(changing),
            stdin=asyncio.subprocess.PIPE, stdout=asyncio.subprocess.PIPE, limit=1 << 28,
        )  # fmt: skip
        site = Site(config, farm)
        try:
            await site.ask("start")
            await site.start()
            yield site
        finally:
            await site.stop()
            farm.kill()
            await farm.wait()


def _copy_ms(log):
    """From the first page request to the last: out of the primary, plus into the standby."""
    times = ([at for at, kind in log if kind == window] for window in ("outbox", "inbox"))
    return 1000 * sum(ats[-1] - ats[0] for ats in times)


def _exchange(port, frames, in_flight):
    with socket.create_connection(("127.0.0.1", port), 5) as link, link.makefile("rb") as replies:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(b"".join(frames[:in_flight]))
        for sent in range(in_flight, in_flight + len(frames)):
            yield replies.read(int.from_bytes(replies.read(6)[4:]))[3:]
            if sent < len(frames):
                link.sendall(frames[sent])


def _bare_copy(cell, in_flight):
    """The same pages between the same servers, over blocking sockets and with no checks."""
    pages = Paging(cell.params.image_words, cell.params.page_words).in_window
    places = [(page.start // 2, (page.stop - page.start) // 2) for page in pages]
    outbox, inbox = cell.windows.outbox.offset, cell.windows.inbox.offset
    reads = [HEAD.pack(1, 0, 6, 1, 3, outbox + at, words) for at, words in places]
    records = list(_exchange(cell.plcs[0].port, reads, in_flight))
    writes = [
        HEAD.pack(1, 0, 7 + len(data), 1, 16, inbox + at, words) + bytes([len(data)]) + data
        for (at, words), data in zip(places, records, strict=True)
    ]
    list(_exchange(cell.plcs[1].port, writes, in_flight))


async def _copy_times(kib, in_flight):
    """The supervisor's times and the bare copy's, in ms. They take turns, as the machine drifts."""
    ours, bare = [], []
    async with running(1, kib, 10, 0, in_flight) as site:
        await asyncio.sleep(2)  # the front is still loading
        for _ in range(COPIES):
            await site.ask("take_log")
            await site.ask("change_all")
            await asyncio.sleep(0.2)
            ours.append(_copy_ms(await site.ask("take_log")))
            site.engine.send_signal(signal.SIGSTOP)
            try:
                await asyncio.sleep(0.01)
                await site.ask("take_log")
                await asyncio.to_thread(_bare_copy, site.settings.cells[0], in_flight)
                bare.append(_copy_ms(await site.ask("take_log")))
            finally:
                site.engine.send_signal(signal.SIGCONT)
            await asyncio.sleep(0.2)  # the supervisor mends the inbox that the bare copy overwrote
    return ours, bare


async def copies() -> list[Row]:
    rows = []
    for in_flight in (1, 8):
        took, limit, how = {}, {}, f"{in_flight} in flight"
        for kib in (4, 40):
            ours, bare = await _copy_times(kib, in_flight)
            took[kib], limit[kib] = median(ours), median(bare)
            share = took[kib] / limit[kib]
            result = f"{spread(ours)} ms: {share:.1f} times the bare copy's {limit[kib]:.1f} ms"
            rows.append((f"full copy, {kib} KiB, {how}", result, "2 times", share <= 2))
        growth = took[40] / took[4]
        result = f"{growth:.1f} times; the bare copy {limit[40] / limit[4]:.1f} times"
        rows.append((f"full copy, from 4 to 40 KiB, {how}", result, "10 times", growth <= 10))
    return rows


async def change() -> list[Row]:
    async with running(1, 40, 10, 40 * 1024 // 100) as site:
        counts = Counter(kind for _, kind in await site.log_of(3))
        params = site.settings.cells[0].params
    full = 2 * Paging(params.image_words, params.page_words).count
    requests = sum(counts[kind] for kind in REQUESTS)
    an_image = requests / counts["applied"]
    result = (
        f"{requests / counts['scan']:.1f} requests a scan and {an_image:.1f} an image, polls and"
        f" commands included; a full copy's pages take {full}"
    )
    measure = "40 KiB image, a contiguous 1% changing each 10 ms scan"
    return [(measure, result, "an image under a tenth of the full copy", an_image < full / 10)]


async def load_and_start() -> list[Row]:
    async with running(CELLS, 1, CELL_SCAN_MS, 16) as site:
        await asyncio.sleep(2)
        began, cpu_s = monotonic(), site.cpu_s()
        counts = Counter(kind for _, kind in await site.log_of(8))
        share, memory = (site.cpu_s() - cpu_s) / (monotonic() - began), site.memory_mb()
        starts = []
        site.keep_bytecode()
        for _ in range(4):  # the first compiles, and does not count
            await site.stop()
            await site.ask("take_log")
            await site.start()
            log = await site.ask("take_log")
            # A supervisor fetches an image only from a primary that it has adopted.
            firsts = (next(at for at, k in log if k == kind) for kind in ("status", "outbox"))
            starts.append([at - site.started_at for at in firsts])
    polled, adopted = map(median, zip(*starts[1:], strict=True))
    a_scan = sum(counts[kind] for kind in REQUESTS) / counts["scan"]
    cpu = f"{share:.2f} of a core, at {a_scan:.1f} requests a cell and scan"
    start = f"first poll after {polled:.2f} s, first image after {adopted:.2f} s"
    return [
        (f"{CELLS} cells: engine CPU", cpu, "under half a core", share < 0.5),
        (f"{CELLS} cells: engine memory", f"{memory:.0f} MB", "under 100 MB", memory < 100),
        (f"{CELLS} cells: start", start, "first image within 1 s", adopted < 1),
    ]


async def failovers(how) -> list[Row]:
    """A gap is rounded up to the standby's next scan, so delay is judged by the order's time."""
    async with running(CELLS, 1, CELL_SCAN_MS, 16) as site:
        await asyncio.sleep(2)  # the front is still loading
        numbers, alone, dead_link, failure = iter(range(CELLS)), [], [], []
        for _ in range(FAILOVERS):
            alone += await site.fail(how, [next(numbers)])
        for _ in range(FAILOVERS):
            failure += await site.fail(how, [next(numbers), next(numbers)])
        await site.ask("cut", next(numbers))
        for _ in range(FAILOVERS):
            dead_link += await site.fail(how, [next(numbers)])
        await site.ask("repair")
        await asyncio.sleep(1)
        await site.until_redundant()
        together = await site.fail(how, list(range(CELLS)))

    def gap_ms(handovers):
        return 1000 * mean(handover["gap"] for handover in handovers)

    def order_ms(handovers):
        return 1000 * median(handover["order"] for handover in handovers)

    def words(handovers):
        worst = 1000 * max(handover["gap"] for handover in handovers)
        gaps = f"mean gap {gap_ms(handovers):.0f} ms (worst {worst:.0f})"
        return f"{gaps}, promotion sent after {order_ms(handovers):.1f} ms"

    # On a starved machine one alone is slow too, and a comparison with it proves nothing.
    sound = gap_ms(alone) <= (TIMEOUT_MS if how == "hang" else 0) + 2 * CELL_SCAN_MS
    slack_ms = CELL_SCAN_MS / 5  # the step between polls
    prompt = f"promotion within {slack_ms:g} ms of one alone: {words(alone)}"
    rows = [
        (f"{CELLS} cells: {how} beside {what}", words(handovers), prompt,
         sound and order_ms(handovers) <= order_ms(alone) + slack_ms)
        for what, handovers in (("a dead link", dead_link), (f"another {how}", failure))
    ]  # fmt: skip
    target = f"at most twice the {gap_ms(alone):.0f} ms of one alone"
    met = sound and gap_ms(together) <= 2 * gap_ms(alone)
    return [*rows, (f"{CELLS} cells: all primaries {how} at once", words(together), target, met)]


PARTS = {
    "copies": copies,
    "change": change,
    "load": load_and_start,
    "hang": partial(failovers, "hang"),
    "crash": partial(failovers, "crash"),
}


async def run() -> list[Row]:
    return [row for part in PARTS.values() for row in await part()]


async def _main(names):
    for name in names:
        for measure, result, target, met in await PARTS[name]():
            print(f"{'met ' if met else 'MISS'} {measure}: {result} [{target}]", flush=True)


if __name__ == "__main__":
    asyncio.run(_main(sys.argv[1:] or PARTS))
