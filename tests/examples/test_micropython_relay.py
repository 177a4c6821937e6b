"""The relay in examples/micropython, under a real MicroPython. `make micropython` installs one."""

import asyncio
import contextlib
import json
import math
import os
import random
import shutil
import struct
import subprocess
import sysconfig

import aiomqtt
import pytest
from lab import Proxy, eventually, serving
from support import ROOT, needs_mosquitto, relaysplit

from relaysplit.nodes.relay import EmulatedRelay
from relaysplit.protocol.windows import order_of
from relaysplit.sink import Sink

SOURCE = ROOT / "examples" / "micropython"
PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
MICROPYTHON = shutil.which("micropython", path=PATH)
COMMAND = [MICROPYTHON, SOURCE / "on_computer.py"]
ROUNDS = 40
# With a time-out of 10 s or more, the kit would wait out the relay's keep-alive of 30 s.
PATIENT = "--timeout", 9, "--start-timeout", 60


@pytest.fixture(scope="module", autouse=True)
def installed():
    if not (MICROPYTHON and (SOURCE / "umqtt").is_dir()):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("MicroPython and umqtt.simple are needed: run `make micropython`")


def single(value):
    return struct.unpack("f", struct.pack("f", value))[0]


def test_its_order_is_that_of_the_specification():
    rng = random.Random(1)
    metrics = [0, 1, -1, 2**24 + 1, -(2**31), 2**53 - 1, 0.0, -0.0, single(0.1), -single(3e38)]
    metrics += [rng.randrange(-(2**bits), 2**bits) for bits in range(1, 54)]
    program = f"import relay\nfor x in {metrics}: print(relay.position(x))"
    positions = subprocess.check_output([MICROPYTHON, "-c", program], cwd=SOURCE).decode().split()
    assert [int(text[:16], 16) for text in positions] == [order_of(float(x)) for x in metrics]
    assert {len(text) for text in positions} == {30}
    assert 2**52 < max(int(text[16:], 16) for text in positions) < 2**53


def test_it_serves_on_a_tls_socket_and_sits_out_if_its_sensor_gives_text():
    """The client is a stand-in whose socket, like a TLS socket, has no `setsockopt`."""
    program = """if True:
        import link, sys
        class Client:
            ssl, sock = True, sys.stdin
            def __init__(self, *_, **more): pass
            def __getattr__(self, name): return lambda *_: None
            def set_callback(self, hear): self.hear = hear
            def publish(self, topic, text):
                print(topic, text)
                if topic.endswith("done"): sys.exit()
                slot = b"v=1 sink=s tick=1 clock=lockstep\\nround=0 slot=1 from=0 to=g"
                self.wait_msg = lambda: self.hear("", slot)
        link.MQTTClient = Client
        link.serve("a", lambda line: "-71")
    """
    command = [MICROPYTHON, "-c", program]
    output = subprocess.check_output(command, cwd=SOURCE, input="x", text=True, timeout=30)
    assert "the sensor failed: TypeError" in output and "bursts=0" in output


@pytest.mark.long
@pytest.mark.parametrize("kind", ["amqtt", pytest.param("mosquitto", marks=needs_mosquitto)])
def test_it_passes_the_kit_as_its_page_shows(kind):
    words = "--metrics", "single", "--private-broker", kind
    done = relaysplit("conform", "node", *PATIENT, *words, "--", *COMMAND)
    totals = "\n".join(done.stdout.splitlines()[-2:])
    assert totals in (ROOT / "docs/implement/micropython.md").read_text(), done.stdout


@pytest.mark.long
def test_it_passes_the_cases_for_its_order_with_integer_metrics():
    words = "--json", "--metrics", "integer", "--case", "optional.window,ties.order"
    done = relaysplit("conform", "node", *PATIENT, *words, "--", *COMMAND)
    assert json.loads(done.stdout)["counts"]["pass"] == 2


@contextlib.contextmanager
def device(broker, folder, name, metrics):
    (folder / name).write_text("".join(f"{metric!r}\n" for metric in metrics))
    settings = {"BROKER": broker.url, "NAME": name, "METRIC_FILE": str(folder / name)}
    env = {f"RELAYSPLIT_{key}": value for key, value in settings.items()}
    with subprocess.Popen(COMMAND, env=env) as process:
        try:
            yield
        finally:
            process.kill()


@pytest.mark.parametrize(
    "clock", [{}, {"clock": "quiet", "slot_ms": 100}], ids=["lockstep", "quiet"]
)
async def test_it_is_ranked_exactly_in_a_mixed_fleet(broker, tmp_path, clock):
    """Single floats cannot work out the windows for n = 6, load 1.2 and metrics off the law."""
    rng, rounds = random.Random(2), ROUNDS if not clock else 12
    spread = (-3, 3) if not clock else (0, 1)  # A tie outside the law takes many timed slots.
    metrics = {
        "whole": [rng.randint(*spread) for _ in range(rounds)],
        "single": [single(rng.uniform(*spread)) for _ in range(rounds)],
    } | {f"py-{i}": [rng.uniform(*spread) for _ in range(rounds)] for i in range(4)}
    if not clock:  # The last bit decides between a single and a double.
        metrics["single"][:2] = [single(3.1)] * 2
        metrics["py-0"][:2] = [math.nextafter(single(3.1), way) for way in (0, 9)]
    python = [EmulatedRelay(n, m.__getitem__, 1) for n, m in metrics.items() if n.startswith("py")]
    amended = set()
    options = {"nodes": 6, "load": 1.2, "relay_timeout": 30, "parallel": 4, **clock}
    with (
        device(broker, tmp_path, "whole", metrics["whole"]),
        device(broker, tmp_path, "single", metrics["single"]),
    ):
        async with (
            serving(broker, *python),
            Sink(broker.url, on_amended=lambda s: amended.add(s.round), **options) as sink,
        ):
            await eventually(lambda: len(sink.members) == 6, "the fleet")
            selections = await asyncio.gather(*(sink.select(2, timeout=200) for _ in range(rounds)))
    # A busy machine can make a burst late for a quiet slot, and the sink must then say so.
    trusted = [s for s in selections if s.status == "ok" and s.round not in amended]
    assert len(trusted) >= (rounds // 2 if clock else rounds)
    for s in trusted:
        assert list(s.names) == sorted(metrics, key=lambda name: -metrics[name][s.round])[:2]
    assert {"whole", "single"} & {name for s in trusted for name in s.names}


async def test_it_comes_back_when_its_pings_go_unanswered(broker):
    async with Proxy(broker) as proxy, Sink(broker.url, nodes=1) as sink:
        port = proxy.url.rpartition(":")[2]
        program = f"""if True:
            import link
            link.PING_SECONDS = 1
            link.serve("a", lambda line: 1, server="127.0.0.1", port={port})"""
        how = {"cwd": SOURCE, "stdout": subprocess.PIPE}
        process = await asyncio.create_subprocess_exec(MICROPYTHON, "-c", program, **how)
        try:
            assert (await sink.select(timeout=60)).names == ("a",)
            with pytest.raises(TimeoutError):  # Pings that are answered change nothing.
                await asyncio.wait_for(process.stdout.readline(), 4)
            proxy.delay = 3_600
            assert b"no answer" in await asyncio.wait_for(process.stdout.readline(), 15)
            async with aiomqtt.Client(broker.host, broker.port) as listener:
                await listener.subscribe("relaysplit/default/relay/a/hello")
                proxy.delay = 0
                await asyncio.wait_for(anext(listener.messages), 30)
        finally:
            process.kill()
            await process.wait()


@pytest.mark.parametrize(("constant", "option"), [("TCP_NODELAY = 0x40", 64), ("pass", 1)])
def test_it_turns_on_tcp_nodelay_by_the_ports_own_number(constant, option):
    """The stand-ins are a board's `socket`, and a recent client, which takes a time-out."""
    program = f"""if True:
        import link, sys
        class socket: {constant}
        class Client:
            ssl = None
            def __init__(self, *_, **more): self.sock = self
            def __getattr__(self, name): return lambda *_: None
            def connect(self, timeout): print(timeout)
            def setsockopt(self, *words): sys.exit(print(*words))
        link.MQTTClient, link.socket = Client, socket
        link.serve("a", None)
    """
    output = subprocess.check_output([MICROPYTHON, "-c", program], cwd=SOURCE, timeout=10)
    assert output.split() == [b"10", b"6", b"%d" % option, b"1"]
