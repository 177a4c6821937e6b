"""What the container files repeat from the code. These need no Docker."""

from dataclasses import fields

import pytest
import yaml
from support import ROOT

from relaysplit.protocol.settings import BROKER, LAUNCH
from relaysplit.testbed.launch.brokers import MOSQUITTO_CONF
from relaysplit.testbed.options import Options, variable


@pytest.mark.parametrize("file", ["compose.yaml", "compose/stack.yaml"])
def test_every_option_of_a_run_reaches_the_containers(file):
    words = ((ROOT / file).read_text() + (ROOT / "compose/options.env").read_text()).split()
    wanted = {
        variable(option.name)
        for option in fields(Options)
        if option.metadata["group"] not in (BROKER, LAUNCH)
    }
    assert wanted - {word.removesuffix(":") for word in words} == set()


@pytest.mark.parametrize("file", ["compose/mosquitto.conf", "compose/secure/mosquitto.conf"])
def test_shipped_brokers_are_tuned_like_the_private_one(file):
    tuning = {line for line in MOSQUITTO_CONF.splitlines() if line.startswith(("set_", "max_"))}
    assert tuning and tuning <= set((ROOT / file).read_text().splitlines())


def test_only_the_watch_profile_opens_a_port_and_only_to_this_machine():
    stack = yaml.safe_load((ROOT / "compose.yaml").read_text())
    watch = stack["services"].pop("watch")
    assert watch["profiles"] == ["watch"] and "--allow-host" in watch["command"]
    assert [port.split(":")[0] for port in watch["ports"]] == ["127.0.0.1"]
    assert stack["networks"]["default"]["internal"]
    for service in stack["services"].values():
        assert not service.keys() & {"ports", "networks", "profiles"}
