"""Cases for a sink's connection, its topics and its starts."""

import secrets
import time

from ..harness import link_checks
from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, Unsupported, require
from .options import PAUSE_SECONDS

CASES = Suite()
case = CASES.case


@case("link.not-retained", "G3", "The sink retains nothing")
async def not_retained(kit: AsRelays) -> None:
    await kit.opened()
    await kit.win()
    await kit.check_nothing_retained()


@case("link.qos", "G3", "The sink publishes at QoS 0", should=True)
async def qos(kit: AsRelays) -> None:
    await kit.start()
    link_checks.check_qos(kit)


@case("link.session", "G10", "The sink asks for a clean session")
async def session(kit: AsRelays) -> None:
    await kit.start()
    link_checks.check_session(kit)


@case("link.reconnect", "G9", "The sink comes back with its id and its round")
async def reconnect(kit: AsRelays) -> None:
    await kit.opened()
    await kit.slot("ab", "e")
    kit.proxy.cut()
    kit.answer("ab")
    await kit.expect("e", kit.patience.start)
    await kit.win()


@case("link.refused", "G9", "The sink goes on trying while the broker is away or refuses it")
async def refused(kit: AsRelays) -> None:
    await kit.opened()
    await kit.slot("ab", "e")
    await link_checks.outage(kit)
    kit.answer("ab")
    await kit.expect("e", 2 * kit.patience.start)
    await kit.win()


@case("link.retained", "G4", "A retained burst or `bye` is ignored")
async def retained(kit: AsRelays) -> None:
    await kit.opened()
    kit.retire()
    with kit.proxy.blocked():
        kit.send("relay/b/burst", kit.burst(kit.process("b")), retain=True)
        kit.send("relay/c/bye", f"v=1 id={kit.process('c').id}", retain=True)
        await kit.tap.flush()
    kit.answer("a")
    await kit.result("ok", "a", kit.patience.start)


@case("restart.id", "G8 G10", "Each start has a fresh id, and a client id of its own")
async def fresh_id(kit: AsRelays) -> None:
    await kit.start()
    before, client_ids = kit.now.header["sink"], [link_checks.connection(kit).client_id]
    kit.retire()
    await kit.start()
    require(kit.now.header["sink"] != before, "another id after a restart", f"sink={before} again")
    link_checks.check_client_ids([*client_ids, link_checks.connection(kit).client_id], "two runs")


@case("link.rival", "S19", "Another sink's broadcast is answered with a claim", should=True)
async def rival(kit: AsRelays) -> None:
    await kit.opened()
    kit.retire()
    kit.send("sink/slot", "v=1 sink=rival tick=1 clock=lockstep")
    await kit.wait(lambda: kit.record.claims, kit.patience.answer)
    rivals = [claim.header["rival"] for claim in kit.record.claims]
    require(rivals[:1] == ["rival"], "a claim with rival=rival", ", ".join(rivals) or "none")


@case("link.keep-alive", "G11", "An idle sink pings as often as it promised")
async def keep_alive(kit: AsRelays) -> None:
    await kit.opened(keepalive=link_checks.KEEPALIVE, pause=PAUSE_SECONDS)
    kit.retire()
    dialogue = link_checks.connection(kit)
    if (seconds := dialogue.keepalive) > link_checks.KEEPALIVE:
        raise Unsupported("the sink ignores RELAYSPLIT_KEEPALIVE")
    await kit.win()
    kit.answer()
    limit = 1.5 * seconds + 1
    deadline = time.monotonic() + PAUSE_SECONDS
    while seconds and not kit.now.rounds and time.monotonic() < deadline:
        if await kit.wait(lambda: kit.news, 0.1):
            await kit.advance("the next broadcast")
            kit.answer()
        silence = time.monotonic() - dialogue.spoke_at
        expected = f"a packet within its keep-alive of {seconds} s"
        require(silence < limit, expected, f"none for {silence:.1f} s")


@case("optional.names", "G1", "A run that needs escaping")
async def escaped_run(kit: AsRelays) -> None:
    await kit.opened(run=f"hall #{secrets.token_hex(3)}/é.~%")
    await kit.win()


@case("optional.topic-root", "G1", "A topic root of several levels, which is not escaped")
async def topic_root(kit: AsRelays) -> None:
    await kit.opened(topic_root=link_checks.OTHER_ROOT)
    await kit.win()
