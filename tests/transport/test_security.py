"""The shipped secure configuration and ACL, on a real Mosquitto on loopback."""

import asyncio
import json
import os
import re
import shutil
import ssl
import subprocess

import aiomqtt
import pytest
from sites import free_port
from support import COMMAND, ROOT, export, needs_mosquitto, relaysplit, wait_until

from relaysplit.conformance.harness.tap import Tap
from relaysplit.protocol.errors import RunFailed
from relaysplit.protocol.wire.topics import Topics
from relaysplit.testbed.launch.brokers import find_mosquitto
from relaysplit.testbed.options import Options
from relaysplit.transport.broker import Broker
from relaysplit.transport.link import Link

SECURE = ROOT / "compose" / "secure"
LOGINS = ("sink", "collector", "watcher", "alice", "bob")
LATIN_1_PASSWORD = "correct horse café".encode("latin-1")

pytestmark = [
    needs_mosquitto,
    pytest.mark.skipif(
        not (shutil.which("openssl") and shutil.which("mosquitto_passwd")),
        reason="openssl or mosquitto_passwd is not installed",
    ),
]


def password(login):
    return f"correct horse {login} battery"


class Site:
    """A folder set up as docs/deploy/hosts.md says, with a second authority in `other`."""

    def __init__(self, folder):
        self.folder, self.other = folder, folder / "other"
        self.other.mkdir()
        for where, *words in (
            (folder, "broker", "127.0.0.1"),
            (folder, "client", *LOGINS),
            (self.other, "client", "alice"),
        ):
            subprocess.run([SECURE / "certify", *words], cwd=where, check=True)
        passwords = "".join(f"{n}:{password(n)}\n" for n in LOGINS).encode()
        (folder / "passwords").write_bytes(passwords + b"dora:" + LATIN_1_PASSWORD + b"\n")
        subprocess.run(["mosquitto_passwd", "-U", folder / "passwords"], check=True)
        for login in LOGINS:
            (folder / f"{login}.txt").write_text(password(login) + "\n")
        shutil.copy(SECURE / "acl", folder)
        self.password_port, self.certificate_port = free_port(), free_port()
        ports = {"8883": self.password_port, "8884": self.certificate_port}
        conf, listeners = re.subn(
            r"(?m)^listener (\d+)$",
            lambda found: f"listener {ports[found[1]]} 127.0.0.1",
            (SECURE / "mosquitto.conf").read_text(),
        )
        assert listeners == conf.count("\nlistener ") == 2
        # Started by root, Mosquitto would change to a user who cannot read this folder.
        (folder / "mosquitto.conf").write_text("user root\n" + conf)

    def at(self, port, host="127.0.0.1"):
        return ["--broker", f"mqtts://{host}:{port}", "--ca", self.folder / "ca.crt"]

    def login(self, login):
        return [*self.at(self.password_port), "--username", login]

    def by_password(self, login):
        return [*self.login(login), "--password-file", self.folder / f"{login}.txt"]

    def by_certificate(self, login, folder=None):
        stem = (folder or self.folder) / login
        return [*self.at(self.certificate_port), "--cert", f"{stem}.crt", "--key", f"{stem}.key"]

    def client(self, login):
        return aiomqtt.Client(
            "127.0.0.1",
            self.password_port,
            username=login,
            password=password(login),
            tls_context=ssl.create_default_context(cafile=self.folder / "ca.crt"),
        )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    log = site.folder / "mosquitto.log"
    with log.open("w") as output:
        broker = subprocess.Popen(
            [find_mosquitto(), "-c", "mosquitto.conf"], cwd=site.folder, stderr=output
        )
    try:
        wait_until(lambda: " running" in log.read_text() or broker.poll() is not None, "Mosquitto")
        assert broker.poll() is None, log.read_text()
        yield site
    finally:
        broker.terminate()
        broker.wait()


@pytest.fixture
def start():
    started = []

    def start(*words):
        command = [*COMMAND, *map(str, words)]
        started.append(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_two_runs_share_the_broker_and_no_password_is_written(site, start, tmp_path, monkeypatch):
    """The same logins and names serve both runs at once: one by password, one by certificate."""
    roles = []
    runs = {"one": (site.by_password, 1), "two": (site.by_certificate, 2)}
    for run, (access, seed) in runs.items():
        same = ["--run", run, "--seed", seed]
        roles += [
            start("sink", *access("sink"), *same, "--nodes", 2, "--rounds", 100),
            start("collector", *access("collector"), *same, "--out", tmp_path / f"{run}.db"),
            start("node", *access("alice"), *same, "--name", "alice"),
        ]
    for run in runs:  # Both runs wait for bob, so they overlap.
        wait_until((tmp_path / f"{run}.db").exists, f"run {run} to begin")
    bob = ["node", *site.by_certificate("bob"), "--name", "bob"]
    roles.append(start(*bob, "--run", "two", "--seed", 2))
    monkeypatch.setenv("RELAYSPLIT_PASSWORD", password("bob"))
    roles.append(start("node", *site.login("bob"), "--run", "one", "--seed", 1))

    logs = [role.communicate(timeout=200)[0] for role in roles]
    assert [role.returncode for role in roles] == [0] * len(roles), logs
    winners = []
    for run in runs:
        rows = export(tmp_path / f"{run}.db")
        assert [(r["round"], r["nodes"], r["status"], r["wrong"]) for r in rows] == [
            (number, 2, "ok", False) for number in range(100)
        ]
        winners.append([r["selected"][0] for r in rows])
        assert set(winners[-1]) == {"alice", "bob"}
    assert winners[0] != winners[1]
    files = [*tmp_path.iterdir(), site.folder / "mosquitto.log"]
    for written in (*(path.read_bytes() for path in files), *(log.encode() for log in logs)):
        assert b"horse" not in written


def test_following_works_under_the_acl(site, start, tmp_path):
    (tmp_path / "rssi").write_text("0.7\n")
    sensor = "--metric-file", tmp_path / "rssi", "--allow-polling", "--print-places"
    node = start("node", *site.by_certificate("alice"), "--name=alice", "--run=follow", *sensor)
    sink = start("follow", *site.by_password("sink"), "--run=follow", "--margin=1")
    assert json.loads(node.stdout.readline())["held"]
    sink.kill()
    assert not json.loads(node.stdout.readline())["held"]


def test_a_fleet_run_logs_in_as_sink_and_as_collector(site, start, tmp_path):
    (tmp_path / "rssi").write_text("0.7\n")
    sensor = "--metric-file", tmp_path / "rssi", "--log-metrics", tmp_path / "log.csv"
    start("node", *site.by_password("alice"), "--run=lab", "--stay", "--share-readings", *sensor)
    start("node", *site.by_password("bob"), "--run=lab", "--stay", "--managed")
    sink = *site.by_password("sink"), "--run=lab"
    collector = "--collector-username=collector", "--collector-password-file"
    words = "--fleet", *sink, "--nodes=2", "--rounds=20", "--seed=4"
    collector += site.folder / "collector.txt", "--json"
    summary = json.loads(relaysplit("run", *words, *collector, "--out", tmp_path / "a.db").stdout)
    assert (summary["audited_rounds"], summary["wrong_rounds"]) == (20, 0)
    assert "2 relay(s) answered" in relaysplit("fleet", *sink).stdout
    assert "--collector-username" in refusal("run", *words, "--out", tmp_path / "b.db")


async def delivered(site, sender, receiver, topics, fence):
    """Which of `topics` pass. `fence` must pass, and arrives last: a connection keeps its order."""
    async with site.client(receiver) as hearing, site.client(sender) as speaking:
        await hearing.subscribe("#")
        for topic in (*topics, fence):
            await speaking.publish(topic, b"x", qos=1)
        heard = []
        async with asyncio.timeout(60):
            async for message in hearing.messages:
                if message.topic.value == fence:
                    break
                heard.append(message.topic.value)
        return heard


T = Topics("acl")
ALICE = [T.relay("alice", kind) for kind in ("burst", "done", "report", "probe")]
BOB = [T.relay("bob", kind) for kind in ("burst", "done", "bye", "probe")]
EVERY = [*ALICE, *BOB, T.slot, T.record, T.sink_probe, T.ack, T.collector_probe]
EVERY += [T.request("alice"), T.request("bob"), T.page("alice"), T.page("bob")]
EVERY += [T.follow, T.order("alice"), T.order("bob")]


@pytest.mark.parametrize(
    ("sender", "receiver", "passing"),
    [
        ("alice", "sink", ALICE),  # The sink may read bob's topics, its own and the collector's.
        ("sink", "alice", [T.slot, T.follow, T.order("alice")]),
        ("sink", "collector", [T.slot, T.record, T.follow]),
        ("collector", "sink", [T.ack]),
        ("sink", "watcher", [T.slot, T.record, T.follow]),
        ("alice", "watcher", ALICE),
        ("alice", "alice", [T.relay("alice", "probe")]),
        ("alice", "collector", [T.page("alice")]),
        ("collector", "alice", [T.request("alice")]),
    ],
)
async def test_a_login_publishes_and_reads_only_its_own_topics(site, sender, receiver, passing):
    fence = passing[-1].replace("/acl/", "/fence/")
    assert await delivered(site, sender, receiver, EVERY, fence) == passing


async def test_the_watchers_login_publishes_nothing_not_even_as_a_relay(site):
    async with site.client("sink") as hearing:
        await hearing.subscribe("#")
        async with site.client("watcher") as speaking:
            for topic in (*EVERY, T.relay("watcher", "burst"), T.page("watcher")):
                await speaking.publish(topic, b"x", qos=1)
        await hearing.publish(T.slot, b"fence")
        assert (await anext(hearing.messages)).payload == b"fence"


def refusal(*words, **how):
    done = relaysplit(*words, expect=1, **how)
    assert "horse" not in done.stdout + done.stderr
    return done.stderr.splitlines()[-1]


def test_a_wrong_password_is_named(site):
    said = refusal("node", *site.login("alice"), env={"RELAYSPLIT_PASSWORD": password("bob")})
    assert "'alice'" in said and "wrong user name or password" in said


@pytest.mark.parametrize("source", ["file", "variable"])
async def test_a_password_that_is_not_utf_8_logs_in(site, source, tmp_path, monkeypatch):
    given = {"broker": f"mqtts://127.0.0.1:{site.password_port}", "ca": site.folder / "ca.crt"}
    if source == "file":
        given["password_file"] = tmp_path / "password"
        given["password_file"].write_bytes(LATIN_1_PASSWORD + b"\r\n")
    else:
        monkeypatch.setitem(os.environb, b"RELAYSPLIT_PASSWORD", LATIN_1_PASSWORD)
    broker = Options.read(given | {"username": "dora"}).connection()
    async with Link(broker, [], print, probe=T.relay("dora", "probe")) as link:
        assert link.connected
    async with Tap(broker, T.slot).connected():
        pass


async def test_messages_that_share_a_tls_record_all_arrive(site):
    """After the first, they wait inside the TLS layer while the socket shows nothing to read."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(site.folder / "broker.crt", site.folder / "broker.key")

    async def serve(reader, writer):
        await reader.read(1_000)
        writer.write(b"\x20\x02\x00\x00" + 2_000 * b"\x30\x04\x00\x01tx")
        await reader.read()
        writer.close()

    heard = asyncio.Queue()
    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=context) as server:
        url = f"mqtts://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        broker = Broker(url, ca=site.folder / "ca.crt")
        async with Link(broker, [], lambda *m: heard.put_nowait(m)), asyncio.timeout(8):
            assert [await heard.get() for _ in range(2_000)] == 2_000 * [("t", b"x")]


def test_an_anonymous_client_is_refused(site):
    assert "refused an anonymous login" in refusal("node", *site.at(site.password_port))


def test_a_broker_of_another_authority_is_not_trusted(site):
    said = refusal("node", *site.by_password("alice"), "--ca", site.other / "ca.crt")
    assert "certificate of the broker" in said and "not trusted" in said and "--ca" in said


def test_a_broker_certificate_for_another_host_is_not_trusted(site):
    elsewhere = site.at(site.password_port, "localhost")
    said = refusal("node", *site.by_password("alice"), *elsewhere)
    assert "not trusted" in said and "not valid for 'localhost'" in said


def test_a_client_certificate_of_another_authority_is_named(site):
    said = refusal("node", *site.by_certificate("alice", site.other), "--name", "alice")
    assert "refused the client certificate" in said


async def test_a_missing_client_certificate_is_named_at_the_first_try(site):
    """Many times over, since the broker's refusal races with the client's first write."""
    url = f"mqtts://127.0.0.1:{site.certificate_port}"
    broker = Broker(url, ca=site.folder / "ca.crt", give_up=0)
    for _ in range(30):
        with pytest.raises(RunFailed, match=r"needs a certificate \(--cert"):
            async with Link(broker, [], print):
                pass


def test_a_relay_that_acts_as_another_role_is_told_of_the_acl(site, start, tmp_path):
    alice = site.by_password("alice")
    attempts = {
        "relay/bob/": start("node", *alice, "--name", "bob"),
        "relay/carol/": start("node", *site.by_certificate("alice"), "--name", "carol"),
        "sink/": start("sink", *alice),
        "collector/": start("collector", *alice, "--out", tmp_path),
    }
    for level, process in attempts.items():
        said = process.communicate(timeout=200)[0]
        assert process.returncode == 1, said
        assert "ACL denies" in said and f"relaysplit/default/{level}" in said, said
