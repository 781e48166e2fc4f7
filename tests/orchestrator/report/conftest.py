import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager

import pytest

QUIET = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


class Browser:
    """Chromium, driven by the DevTools protocol over a pair of pipes."""

    def __init__(self, commands, answers):
        self._commands, self._answers = commands, answers
        self._buffer, self._sent, self._session = b"", 0, None
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)["sessionId"]
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._sent += 1
        message = {"id": self._sent, "method": method, "params": params}
        if self._session:
            message["sessionId"] = self._session
        os.write(self._commands, json.dumps(message).encode() + b"\0")
        while (answer := self._receive()).get("id") != self._sent:
            pass
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._buffer:
            assert select.select([self._answers], [], [], 120)[0], "Chromium does not answer"
            more = os.read(self._answers, 1 << 22)
            assert more, "Chromium has ended"
            self._buffer += more
        text, self._buffer = self._buffer.split(b"\0", 1)
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def open(self, path, width):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self._receive()

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def seen(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]


@contextmanager
def started(program, profile):
    fcntl = pytest.importorskip("fcntl", reason="Chromium is driven over POSIX pipes")
    flags = [*QUIET, "--remote-debugging-pipe", f"--user-data-dir={profile}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    (reading, commands), (answers, writing) = os.pipe(), os.pipe()
    # Chromium reads descriptor 3 and writes 4. The shell moves them there from above 9.
    theirs = [fcntl.fcntl(each, fcntl.F_DUPFD, 10) for each in (reading, writing)]
    command = ["bash", "-c", 'exec "$@" 3<&{} 4>&{}'.format(*theirs), "-", program, *flags]
    process = subprocess.Popen(command, pass_fds=theirs, stderr=subprocess.DEVNULL)
    for descriptor in (reading, writing, *theirs):
        os.close(descriptor)
    try:
        yield Browser(commands, answers)
    finally:
        process.terminate()
        process.wait()
        os.close(commands)
        os.close(answers)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with started(program, tmp_path_factory.mktemp("profile")) as running:
        yield running
