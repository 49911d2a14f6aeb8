"""Pages in headless Chromium, driven over its DevTools pipe.

errors, urls = open_page(path)

with browse(path) as page:
    page.run("document.querySelector('th').click()")
    page.screenshot(picture)
"""

import base64
import json
import os
import select
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
# Chromium reads commands from descriptor 3 and answers on 4.
_PIPED = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null'
_PATIENCE = 60


def open_page(path):
    """The console errors of the page, and the URLs that it asked for besides itself and `data:` URLs."""
    with browse(path) as page:
        return page.console_errors, page.requested_urls


@contextmanager
def browse(path):
    """The loaded `Page`, in a browser of its own."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [_chromium(), *_FLAGS.split(), f"--user-data-dir={profile}"]
        if os.geteuid() == 0:
            command.append("--no-sandbox")  # or it does not start as root
        with subprocess.Popen(
            ["sh", "-c", _PIPED, "sh", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as process:
            try:
                page = Page(process)
                page.open(path)
                yield page
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def _chromium():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH.")
    return found


class Page:
    def __init__(self, process):
        self._process, self._unread, self._sent, self._session, self._events = process, b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        # A page that does reach out is recorded, but its request goes nowhere.
        self.call("Network.setBlockedURLs", urls=["http://*", "https://*", "ws://*", "wss://*"])

    def open(self, path):
        """Load a file, and forget the errors and requests of the last one."""
        self._url, self._events = Path(path).resolve().as_uri(), []
        answer = self.call("Page.navigate", url=self._url)
        assert "errorText" not in answer, answer
        while not self._seen("Page.loadEventFired"):
            self._events.append(self._receive())
        self.run("new Promise(done => setTimeout(done))")

    def run(self, script):
        """The value of a JavaScript expression, or of the promise that it gives."""
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer["exceptionDetails"]
        return answer["result"].get("value")

    def screenshot(self, path, width=1000):
        """Save the whole page as a PNG."""
        self.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=600, deviceScaleFactor=1, mobile=False
        )
        height = self.run("document.documentElement.scrollHeight")
        clip = {"x": 0, "y": 0, "width": width, "height": height, "scale": 1}
        picture = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        Path(path).write_bytes(base64.b64decode(picture["data"]))

    @property
    def console_errors(self):
        logged = [event["entry"] for event in self._seen("Log.entryAdded")]
        printed = [event for event in self._seen("Runtime.consoleAPICalled") if event["type"] == "error"]
        return [
            *(entry["text"] for entry in logged if entry["level"] == "error"),
            *(" ".join(str(part.get("value", part)) for part in event["args"]) for event in printed),
            *(str(event["exceptionDetails"]) for event in self._seen("Runtime.exceptionThrown")),
        ]

    @property
    def requested_urls(self):
        urls = (event["request"]["url"] for event in self._seen("Network.requestWillBeSent"))
        return [url for url in urls if url != self._url and not url.startswith("data:")]

    def call(self, method, **parameters):
        """The result of a DevTools command."""
        self._sent += 1
        command = {"id": self._sent, "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != self._sent:
            self._events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _seen(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _PATIENCE)[0], "Chromium does not answer."
            chunk = os.read(self._process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has stopped."
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
