"""Logins that MQTT cannot carry are refused before anything connects."""

import pytest
from support import relaysplit

from relaysplit.protocol.errors import BadInput
from relaysplit.transport.broker import Broker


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
