"""Headless Chromium, driven through its debugging socket on loopback."""

import json
import os
import shutil
import subprocess
import time
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import pytest
import websocket

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync "
    "--disable-component-update --remote-debugging-port=0"
)


class Tab:
    def __init__(self, address):
        self.socket = websocket.create_connection(address, timeout=60, suppress_origin=True, http_no_proxy=["*"])
        self.events, self.calls = [], 0
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def call(self, method, **parameters):
        self.calls += 1
        self.socket.send(json.dumps({"id": self.calls, "method": method, "params": parameters}))
        while (message := json.loads(self.socket.recv())).get("id") != self.calls:
            self.events.append(message)
        return message["result"]

    def evaluate(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def open(self, file, width):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False)
        self.events.clear()
        self.call("Page.navigate", url=file.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.events.append(json.loads(self.socket.recv()))

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]


@contextmanager
def chromium(profile):
    program = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [program, *_FLAGS.split(), *as_root, f"--user-data-dir={profile}", "about:blank"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        tabs, deadline, port_file = [], time.monotonic() + 90, profile / "DevToolsActivePort"
        while not tabs:
            assert time.monotonic() < deadline, "Chromium did not start"
            time.sleep(0.2)
            if port_file.exists() and (lines := port_file.read_text().split()):
                listed = json.load(build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{lines[0]}/json"))
                tabs = [tab for tab in listed if tab["type"] == "page"]
        yield Tab(tabs[0]["webSocketDebuggerUrl"])
    finally:
        process.terminate()
        process.wait()
