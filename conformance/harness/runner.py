"""Playing cases against a program or a device, and gathering the verdicts."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ...testbed.launch.brokers import start_broker
from ...testbed.launch.children import Children
from ...transport.broker import Broker
from ..codec.wire import escape
from .as_relays import AsRelays
from .as_sink import AsSink
from .cases import Case, Failure, NoStart, Silence, Unsupported
from .peer import Patience, Peer
from .proxy import Proxy
from .tap import Tap
from .under_test import Device, Program, Traits

SILENCES_IN_A_ROW = 3
SHOWN_BYTES = 300

Verdict = Literal["pass", "fail", "warning", "unsupported"]


@dataclass(frozen=True)
class Finding:
    """How one case ended. For `unsupported`, `seen` says why."""

    case: Case
    verdict: Verdict
    seconds: float
    clause: str = ""
    expected: str = ""
    seen: str = ""
    exchange: list[str] = field(default_factory=list)
    output: str = ""


Told = Callable[[Finding], None]


async def judge_program(
    role: str,
    command: Sequence[str],
    cases: Sequence[Case],
    patience: Patience,
    told: Told,
    broker_kind: str | None = None,
    traits: Traits = Traits(),  # noqa: B008  # It is immutable.
) -> list[Finding]:
    """The findings, in order. They stop early if the program does not start or keeps hanging."""
    async with contextlib.AsyncExitStack() as stack:
        broker = Broker((await start_broker(stack.enter_context(Children()), broker_kind)).url)
        tap, proxy = Tap(broker, "#"), Proxy(broker.address)
        await stack.enter_async_context(tap.connected())
        await stack.enter_async_context(proxy.listening())
        program = Program(command, proxy, traits)
        stack.callback(program.stop)
        kit = (AsSink if role == "node" else AsRelays)(tap, program, patience)
        return await _play_all(kit, cases, told)


async def judge_device(
    device: Device, broker: Broker, cases: Sequence[Case], patience: Patience, told: Told
) -> list[Finding]:
    tap = Tap(broker, f"{device.traits.topic_root}/{escape(device.run)}/#")
    kit = AsSink(tap, device, patience)
    kit.enter(device.run)
    async with tap.connected():
        return await _play_all(kit, cases, told)


async def _play_all(kit: Peer, cases: Sequence[Case], told: Told) -> list[Finding]:
    findings, silences = [], 0
    for case in cases:
        began, failure = time.monotonic(), None
        try:
            await case.play(kit)
            await kit.conclude()
            finding = Finding(case, "pass", time.monotonic() - began)
        except Unsupported as why:
            finding = Finding(case, "unsupported", time.monotonic() - began, seen=str(why))
        except Failure as error:
            failure = error
            finding = _failed(kit, case, error, time.monotonic() - began)
            kit.retire()
        findings.append(finding)
        told(finding)
        silences = silences + 1 if isinstance(failure, Silence) else 0
        if isinstance(failure, NoStart) or silences == SILENCES_IN_A_ROW:
            break
    return findings


def _failed(kit: Peer, case: Case, failure: Failure, seconds: float) -> Finding:
    # A failure that names its own clause broke a MUST, even if the case itself tests a SHOULD.
    return Finding(
        case,
        "warning" if case.should and failure.clause is None else "fail",
        seconds,
        failure.clause or case.clauses[0],
        failure.expected,
        failure.seen[: 2 * SHOWN_BYTES],
        [f"{sender}: {topic} {_shown(payload)}" for sender, topic, payload in kit.transcript],
        kit.tested.output() if isinstance(kit.tested, Program) else "",
    )


def _shown(payload: bytes) -> str:
    text = payload[:SHOWN_BYTES].decode("ascii", "backslashreplace").replace("\n", " | ")
    return text + (f"... ({len(payload):,} bytes)" if len(payload) > SHOWN_BYTES else "")
