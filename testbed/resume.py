"""Continuing a stored run with the settings that it began with."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

from ..protocol.errors import BadInput
from ..sink.collector import disagreement
from ..sink.store import Store
from .options import Options
from .plan import Plan

# What the relays' metrics depend on.
TRUTH = ("metric", "seed", "trace_digest", "network")


def stored_options(store: Store) -> dict[str, object]:
    names = {option.name for option in fields(Options)}
    return {name: value for name, value in store.settings.items() if name in names}


def resumed_plan(path: Path, given: Mapping[str, object]) -> Plan:
    """The stored run's plan. `given` options may change only what leaves its rounds the same."""
    with Store(path) as store:
        if not store.testbed_settings:
            raise BadInput(f"{path} does not say where its metrics came from: resume its roles")
        plan = Plan(Options.read(stored_options(store) | dict(given)))
        now, then = plan.testbed_settings(), store.testbed_settings
        problem = disagreement(store, plan.sink_settings())
        for name in TRUTH:
            if now.get(name) != then.get(name):
                problem = f"{path} holds a run with another {name.removesuffix('_digest')}"
        if store.settings["nodes"] not in (None, plan.options.nodes):
            problem = f"{path} holds a run with {store.settings['nodes']} relays"
    if problem:
        raise BadInput(f"cannot resume: {problem}")
    return plan
