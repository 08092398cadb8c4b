"""Asks a daemon's HTTP server, directly or through a headless Chromium."""

import asyncio
import base64
import itertools
import json
import signal
from contextlib import asynccontextmanager, suppress

import aiohttp

from plc_supervisor.settings.load import load
from plc_supervisor.sim.process import signal_group, spawn
from tests.support.programs import require

PATIENCE_S = 60

_FLAGS = [
    "--headless",
    "--no-sandbox",  # CI runs as root, and the only page is ours
    "--no-first-run",
    "--no-proxy-server",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-extensions",
    "--disable-lcd-text",
    "--hide-scrollbars",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
]


async def get(url, method="GET", **options):
    """Returns the status, the text and the headers."""
    async with aiohttp.request(method, url, **options) as response:
        return response.status, await response.text(), response.headers


async def until_status(url, wanted):
    async with asyncio.timeout(PATIENCE_S):
        while True:
            with suppress(aiohttp.ClientError):
                if (await get(url))[0] == wanted:
                    return
            await asyncio.sleep(0.2)


async def address_of(daemon):
    """The server's URL, once it answers."""
    listen = load(daemon.config).http
    url = f"http://{listen.host}:{listen.port}"
    await until_status(f"{url}/healthz", 200)
    return url


class Tab:
    """Speaks the DevTools protocol. `problems` holds exceptions and broken security rules."""

    def __init__(self, socket):
        self._socket, self._ids = socket, itertools.count(1)
        self.problems, self.requests = [], []

    async def call(self, method, **params):
        number = next(self._ids)
        await self._socket.send_json({"id": number, "method": method, "params": params})
        while (message := await self._socket.receive_json(timeout=PATIENCE_S)).get("id") != number:
            event, about = message["method"], message["params"]
            is_violation = event == "Log.entryAdded" and about["entry"]["source"] == "security"
            if is_violation or event == "Runtime.exceptionThrown":
                self.problems.append(about)
            elif event == "Network.requestWillBeSent":
                self.requests.append(about["request"]["url"])
        return message.get("result", {})  # there is none while the page reloads

    async def evaluate(self, script):
        answer = await self.call("Runtime.evaluate", expression=script, returnByValue=True)
        return answer.get("result", {}).get("value")

    async def until(self, script):
        for _ in range(4 * PATIENCE_S):
            if await self.evaluate(script):
                return
            await asyncio.sleep(0.25)
        shown = await self.evaluate("document.body.innerText")
        raise AssertionError(f"never true: {script}\n{shown}\n{self.problems}")

    async def shows(self, selector, text):
        found = f"document.querySelector({json.dumps(selector)})"
        await self.until(
            f"{found}?.checkVisibility() && {found}.textContent.includes({json.dumps(text)})"
        )

    async def screenshot(self, path):
        path.write_bytes(base64.b64decode((await self.call("Page.captureScreenshot"))["data"]))


@asynccontextmanager
async def browser(folder, width=1100, height=900):
    profile, quiet = folder / "chromium", asyncio.subprocess.DEVNULL
    command = [require("chromium"), *_FLAGS, f"--user-data-dir={profile}", "about:blank"]
    process = await spawn(["nice", *command], stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        note = profile / "DevToolsActivePort"
        async with asyncio.timeout(2 * PATIENCE_S):
            while not (note.exists() and "\n" in note.read_text()):
                await asyncio.sleep(0.2)
        _, text, _ = await get(f"http://127.0.0.1:{note.read_text().split()[0]}/json/new", "PUT")
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(json.loads(text)["webSocketDebuggerUrl"]) as socket,
        ):
            tab = Tab(socket)
            for domain in ("Runtime", "Log", "Network"):
                await tab.call(f"{domain}.enable")
            size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
            await tab.call("Emulation.setDeviceMetricsOverride", **size)
            yield tab
    finally:
        signal_group(process, signal.SIGKILL)
        await process.wait()
