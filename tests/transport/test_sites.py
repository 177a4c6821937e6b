"""Whom a site's broker lets in, and how: topics, client ids, versions, WebSockets and TLS."""

import asyncio
import contextlib
import random
import re
import shutil
import signal
import socket
import ssl
import subprocess
import threading

import pytest
from lab import Proxy, eventually, running
from sites import free_port, mosquitto, nats, needs_nats, whole_run
from support import needs_mosquitto, run, wait_until

from relaysplit.nodes import Relay, serve
from relaysplit.protocol import RunFailed
from relaysplit.sink import Sink
from relaysplit.transport import Broker, link
from relaysplit.transport.link import Link

pytestmark = needs_mosquitto


async def stay(broker, **options):
    async with Link(broker, ["t"], print, probe="probe", **options) as connected:
        await connected.guard(asyncio.sleep(60))


def clients(broker):
    """The id and the keep-alive of each client that a Mosquitto has let in."""
    return re.findall(r"connected from \S+ as (\S+) \(p\d, c1, k(\d+)", broker.process.output(999))


async def select_among(broker, *relays):
    async with (
        running(*(serve(relay, broker=broker) for relay in relays)),
        Sink(broker, nodes=len(relays)) as sink,
    ):
        return (await sink.select(timeout=60)).names


@pytest.fixture
def lab_only(children):
    (acl := children.folder / "acl").write_text("topic readwrite site/lab/#\n")
    return mosquitto(children, f"acl_file {acl}", "clientid_prefixes lab-")


async def test_an_application_keeps_to_a_root_and_to_its_client_ids(lab_only):
    broker = Broker(lab_only.url, topic_root="site/lab/", client_id="lab-{name}", keepalive=45)
    assert await select_among(broker, Relay("a", lambda: 0.2), Relay("b", lambda: 0.7)) == ("b",)
    assert sorted(clients(lab_only)) == [("lab-a", "45"), ("lab-b", "45"), ("lab-sink", "45")]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "saying: Not authorized.*--client-id"),
        ({"client_id": "lab-1"}, "ACL denies.*do not come back.*--topic-root"),
        ({"client_id": "lab-1", "mqtt_version": 5}, "ACL denies.*says Not authorized.*-topic-root"),
    ],
)
async def test_a_refusal_gives_the_brokers_reason_and_the_option(
    lab_only, options, said, monkeypatch
):
    monkeypatch.setattr("relaysplit.transport.probe.ECHO_SECONDS", 0.05)
    with pytest.raises(RunFailed, match=said):
        await stay(Broker(lab_only.url, **options))


@contextlib.asynccontextmanager
async def saying(answer):
    """The URL of a server that gives this answer to each login."""

    async def reply(reader, writer):
        with contextlib.closing(writer):
            await reader.read(1_000)
            writer.write(answer)
            await reader.read(1_000)

    async with await asyncio.start_server(reply, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"


@pytest.mark.parametrize(
    ("version", "answer", "said"),
    [
        ("3.1.1", b"\x20\x02\x00\x02", "Client identifier not valid.*--client-id.*--keepalive"),
        ("3.1.1", b"\x20\x02\x00\x01", "without accepting MQTT 3.1.1.*--mqtt-version 5"),
        ("5", b"\x20\x0a\x00\x8a\x07\x1f\x00\x04away", "saying: Banned: 'away'$"),
        ("5", b"\x20\x03\x00\x97\x00", "no answer.*Quota exceeded"),
    ],
    ids=["a rejected id", "MQTT 5 only", "a reason in words", "a reason that may pass"],
)
async def test_refusals_that_this_mosquitto_does_not_make(version, answer, said):
    async with saying(answer) as url:
        with pytest.raises(RunFailed, match=said) as failure:
            await stay(Broker(url, "roof", "secret", give_up=0, mqtt_version=version))
    assert "password" not in str(failure.value)


async def test_an_announced_keepalive_and_qos_are_kept_to(children):
    site, said = mosquitto(children, "max_keepalive 10", "max_qos 0"), []
    broker = Broker(site.url, mqtt_version=5, keepalive=60)
    async with Link(broker, [], print, probe="probe", warn=said.append) as connected:
        await connected.warn_if_stalling()
        assert connected.connected
    assert [keepalive for _, keepalive in clients(site)] == ["60", "10"] and not said


async def test_one_session_a_login_serves_each_role_and_a_twin_gives_up(children, monkeypatch):
    site = mosquitto(children, "use_username_as_clientid true")
    async with (
        running(serve(Relay("a", lambda: 0.5), broker=Broker(site.url, "a"))),
        Sink(Broker(site.url, "sink"), nodes=1) as sink,
    ):
        assert (await sink.select(timeout=60)).names == ("a",)
    assert sorted(id for id, _ in clients(site)) == ["a", "sink"]

    monkeypatch.setattr(link, "LONGEST_BACKOFF", 0.05)
    monkeypatch.setattr(link, "BRIEF_SECONDS", 60)
    said = []
    patient = stay(Broker(site.url, "twin", give_up="never"), warn=said.append)
    async with running(patient) as [task]:
        with pytest.raises(RunFailed, match=r"evicted this client 10 times.*one session a login"):
            await stay(Broker(site.url, "twin"))
        assert not task.done()
    assert sum("evicted this client" in line for line in said) == 1


async def test_a_connection_limit_is_offered_as_a_cause(children):
    site = mosquitto(children, "max_connections 8")
    relays = [Relay(f"r{index}", lambda: 0.5) for index in range(9)]
    with pytest.raises(RunFailed, match="may be at its limit of connections"):
        await asyncio.wait_for(serve(*relays, broker=Broker(site.url, give_up=0.2)), 60)


async def test_a_role_that_never_gives_up_joins_a_broker_that_comes_late(broker):
    async with Proxy(broker) as proxy:
        proxy.open = False
        patient = Link(Broker(proxy.url, give_up="never"), [], print)
        async with running(patient.__aenter__()) as [entering]:
            with pytest.raises(RunFailed, match="no answer"):
                await stay(Broker(proxy.url, give_up=0.2))
            proxy.open = True
            assert (await asyncio.wait_for(entering, 60)).connected
        await patient.__aexit__()


@needs_nats
async def test_a_run_on_nats(children, tmp_path):
    site = nats(children)
    assert await whole_run(tmp_path / "a.db", site.url, rounds=60, parallel=8) == []
    with pytest.raises(RunFailed, match=r"Unsupported protocol version.*--mqtt-version 3\.1\.1"):
        await stay(Broker(site.url, mqtt_version=5))


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    """A folder with an authority and a broker's certificate, made as mosquitto-tls(7) says."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("recipe")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for words in (
        f"req -new -x509 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=site",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        subprocess.run(["openssl", *words.split()], cwd=folder, check=True, capture_output=True)
    return folder


def tls_lines(folder):
    return [f"certfile {folder}/server.crt", f"keyfile {folder}/server.key"]


async def test_what_an_authority_lacks_is_named_and_the_command_mends_it(children, recipe):
    port = mosquitto(children, *tls_lines(recipe)).port

    def strict(ca):
        broker = Broker(f"mqtts://localhost:{port}", ca=recipe / ca)
        broker.tls.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13.
        return broker

    with pytest.raises(RunFailed, match="lacks a key usage extension") as failure:
        await stay(strict("ca.crt"))
    subprocess.run(str(failure.value).split("`")[1], shell=True, cwd=recipe, check=True)
    async with Link(strict("new-ca.crt"), [], print, probe="probe") as connected:
        assert connected.connected


def websockets(children, *lines):
    """A Mosquitto, with the port of its WebSocket listener."""
    port = free_port()
    listener = [f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4"]
    return mosquitto(children, *listener, *lines)._replace(port=port)


async def test_a_run_over_secure_websockets_and_mqtt_5(children, recipe, tmp_path):
    url = f"wss://localhost:{websockets(children, *tls_lines(recipe)).port}/site/mqtt"
    options = {"ca": recipe / "ca.crt", "mqtt_version": 5, "rounds": 300, "parallel": 256}
    await whole_run(tmp_path / "a.db", url, **options)


async def test_a_websocket_loses_nothing_when_its_socket_is_full(children):
    _, _, port, process = websockets(children)
    with pytest.raises(RunFailed, match="if it is a WebSocket listener, write ws://"):
        await stay(Broker(f"mqtt://127.0.0.1:{port}", give_up=0))
    chance, heard = random.Random(1), []
    sent = [chance.randbytes(7_900) for _ in range(25)]
    async with Link(Broker(f"ws://127.0.0.1:{port}"), ["t"], lambda _, m: heard.append(m)) as ws:
        with socket.fromfd(ws._connection._fd, socket.AF_INET, socket.SOCK_STREAM) as same:
            same.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16_000)
        process.send_signal(signal.SIGSTOP)
        for payload in sent:
            ws.publish("t", payload)
        process.send_signal(signal.SIGCONT)
        assert ws._connection._blocked
        await eventually(lambda: len(heard) == len(sent), "every message")
    assert heard == sent


async def test_alpn_is_offered(recipe):
    context, chosen = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(recipe / "server.crt", recipe / "server.key")
    context.set_alpn_protocols(["http/1.1", "site-mqtt"])

    def note(_, writer):
        chosen.append(writer.get_extra_info("ssl_object").selected_alpn_protocol())
        writer.close()

    async with await asyncio.start_server(note, "127.0.0.1", 0, ssl=context) as server:
        url = f"mqtts://localhost:{server.sockets[0].getsockname()[1]}"
        async with running(stay(Broker(url, ca=recipe / "ca.crt", alpn="site-mqtt"))):
            await eventually(lambda: chosen, "a handshake")
    assert chosen[0] == "site-mqtt"


def test_a_stalled_handshake_does_not_hold_up_the_exit():
    async def give_up_on(server):
        async with running(stay(Broker(f"mqtts://127.0.0.1:{server.getsockname()[1]}"))):
            return (await asyncio.get_running_loop().sock_accept(server))[0]

    before = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        with asyncio.run(asyncio.wait_for(give_up_on(server), 60)):
            # The event loop has closed without waiting for the thread, and nor would Python.
            assert [thread.daemon for thread in set(threading.enumerate()) - before] == [True]


def test_run_passes_every_option_on_and_gives_each_connection_its_own_id(lab_only, tmp_path):
    words = ["--broker", lab_only.url, "--topic-root", "site/lab", "--client-id", "lab-7"]
    words += ["--keepalive", 20, "--mqtt-version", 5, "--max-rate", 500, "--give-up", "never"]
    summary = run(tmp_path / "a.db", "--nodes", 2, "--processes", 1, "--rounds", 5, *words)
    assert (summary["rounds"], summary["wrong_rounds"]) == (5, 0)
    names = "sink", "collector", "node-1", "node-2"
    assert set(clients(lab_only)) == {(f"lab-7-{name}", "20") for name in names}
    assert "(p2," not in lab_only.process.output(999)  # That is how Mosquitto logs MQTT 3.1.1.


def test_relays_that_answer_as_separate_devices_have_ids_of_their_own(children):
    site = mosquitto(children)
    settings = {"broker": site.url, "name": "r", "count": 2, "ids": "relay", "client_id": "X"}
    children.role("node", "node", settings)
    wait_until(lambda: len(clients(site)) >= 2, "both relays")
    assert sorted(id for id, _ in clients(site)) == ["X-r-1", "X-r-2"]


@pytest.mark.parametrize("goodbye", [b"\xe0\x01\x8e", b"\xe0\x02\x8e\x00", b"\xe0\x00"])
async def test_a_takeover_is_never_called_normal(goodbye, monkeypatch):
    """paho 2.1.0 reads the first two as the third, which gives no reason."""

    async def evict(reader, writer):
        with contextlib.closing(writer):
            await reader.read(1_000)
            writer.write(b"\x20\x03\x00\x00\x00")
            await reader.read(1_000)
            writer.write(goodbye)

    monkeypatch.setattr(link, "LONGEST_BACKOFF", 0.01)
    async with await asyncio.start_server(evict, "127.0.0.1", 0) as server:
        url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        with pytest.raises(RunFailed, match=r"evicted.*the same client id") as failure:
            await stay(Broker(url, mqtt_version=5))
    assert "Normal" not in str(failure.value)
