"""The page's server on loopback, and the commands that start it."""

import json
import os
import pty
import re
import signal
import socket
import subprocess
import urllib.request

import aiohttp
import pytest
from support import COMMAND, wait_until

from relaysplit.cli.main import main
from relaysplit.reports.live.web import PageServer


@pytest.mark.parametrize("names", [(), ("Bench.example",)])
async def test_only_loopback_and_the_allowed_names_are_answered(names):
    server = PageServer("127.0.0.1", 0, names)
    served = ["localhost:1", "LOCALHOST", "127.0.0.1:8765", "[::1]:80"]
    refused = ["other.example", "localhost.other.example", "127.0.0.1.example:80", "localhost:1@x"]
    (served if names else refused).append("bench.example:8765")
    async with server.serving(lambda: {"run": "secret"}), aiohttp.ClientSession() as client:
        for host in served + refused:
            for path in ("", "state", "main.js"):
                async with client.get(server.url + path, headers={"Host": host}) as answer:
                    assert answer.status == (200 if host in served else 403), host
                    assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
                    assert ("secret" in await answer.text()) == (host in served and path == "state")
        async with client.get(server.url + "__init__.py") as answer:
            assert answer.status == 404


def test_a_port_that_is_in_use_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["watch", "--broker", f"mqtt://127.0.0.1:{port}", "--port", str(port)]) == 1
    assert f"cannot serve the page on '127.0.0.1', port {port}" in capsys.readouterr().err


def test_run_watch_hears_the_whole_run_and_on_a_terminal_stays_until_ctrl_c(tmp_path):
    words = ["run", "--watch", "--nodes", "3", "--processes", "1", "--rounds", "30"]
    words += ["--keepalive", "200"]  # A watcher that is starved must not reconnect and miss rounds.
    ours, terminal = pty.openpty()
    run = subprocess.Popen(
        [*COMMAND, *words, "--out", tmp_path],
        stdin=terminal,
        stdout=terminal,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        said = next(line for line in run.stderr if "The live page is at" in line)
        url = re.search(r"http://127\.0\.0\.1:\d+/", said)[0]
        assert any("until you press Ctrl-C" in line for line in run.stderr)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def without_its_broker():
            with direct.open(url + "state", timeout=60) as answer:
                state = json.load(answer)
            return state["broker"]["trouble"] and state

        state = wait_until(without_its_broker, "the watcher to miss the broker")
        assert state["ended"] and state["lengths"]["rounds"] == 30 and state["warnings"] is not None
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 0
        with pytest.raises(OSError):
            without_its_broker()
    finally:
        run.kill()
        run.communicate()
        os.close(ours)
        os.close(terminal)
