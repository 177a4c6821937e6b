"""What MQTT cannot carry is refused before anything connects."""

import math

import pytest
from support import relaysplit

from relaysplit.protocol.errors import BadInput
from relaysplit.transport.broker import Broker, for_several


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"username": "caf\udce9"}, "user name must be UTF-8"),
        ({"url": "mqtt://caf%E9@127.0.0.1"}, "user name must be UTF-8"),
        ({"username": "é" * 40_000}, "user name is longer"),
        ({"username": "a", "password": "x" * 70_000}, "password is longer"),
        ({"username": "a", "password": "\ud800"}, "password is not valid text"),
    ],
)
def test_a_login_that_mqtt_cannot_carry_is_refused(given, cause):
    with pytest.raises(BadInput, match=cause):
        Broker(**given)


@pytest.mark.parametrize("password", [b"caf\xe9", "caf\udce9"])
def test_a_password_may_be_any_bytes(password):
    assert Broker(username="a", password=password).password_bytes == b"caf\xe9"


@pytest.mark.parametrize("command", ["node", "run"])
def test_a_command_names_a_user_name_that_is_not_utf_8(command, broker, tmp_path):
    words = [command, "--broker", broker.url, "--username", "caf\udce9"]
    assert "user name must be UTF-8" in relaysplit(*words, expect=2, cwd=tmp_path).stderr


def test_a_password_file_in_utf_16_is_named(broker, tmp_path):
    (path := tmp_path / "password").write_text("secret\n", "utf-16")
    words = ["node", "--broker", broker.url, "--username", "a", "--password-file", path]
    assert "UTF-16" in relaysplit(*words, expect=2, timeout=30).stderr


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"topic_root": "site/#"}, "no . or #"),
        ({"topic_root": "$SYS"}, "no . in front"),
        ({"topic_root": "/"}, "a topic root must be 1 to 128 bytes"),
        ({"client_id": ""}, "a client id must be"),
        ({"client_id": "lab-{role}"}, "no other braces"),
        ({"keepalive": 0}, "keepalive: 0 is not a whole number"),
        ({"mqtt_version": 4}, "Choose from 3.1.1, 5"),
        ({"max_rate": 0.5}, "max_rate: 0.5 is not a whole number"),
        ({"give_up": "later"}, "seconds or 'never'"),
        ({"alpn": "mqtt"}, "ALPN needs an mqtts://"),
        ({"url": "wss://hub", "alpn": "é"}, "ASCII"),
        ({"url": "ws://hub", "ca": "ca.crt"}, "certificates need an wss://"),
        ({"url": "ws://hub/a b?token=secret"}, "not 'ws://hub/a b'$"),
        ({"url": "mqtt://hub/mqtt"}, "a broker is"),
    ],
)
def test_a_setting_that_no_broker_could_take_is_refused(given, cause):
    with pytest.raises(BadInput, match=cause):
        Broker(**given)


@pytest.mark.parametrize(
    ("url", "port", "path"),
    [("ws://hub", 80, "/mqtt"), ("wss://hub/", 443, "/"), ("ws://hub:9/a/b?c=d", 9, "/a/b?c=d")],
)
def test_a_websocket_has_a_port_and_a_path(url, port, path):
    assert (Broker(url).address, Broker(url).websocket_path) == (("hub", port), path)


def test_a_client_id_is_exact_for_one_connection_and_distinct_for_several():
    assert Broker(client_id="thing-7").id_of("roof") == "thing-7"
    assert Broker(client_id=for_several("lab")).id_of("roof") == "lab-roof"
    assert Broker(client_id=for_several("{name}.lab")).id_of("sink") == "sink.lab"
    assert Broker().id_of("roof") != Broker().id_of("roof")


def test_never_is_a_word_or_infinity():
    assert Broker(give_up="never").give_up_seconds == math.inf
    assert Broker(give_up=math.inf).give_up_seconds == math.inf
