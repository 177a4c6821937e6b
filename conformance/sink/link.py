"""Cases for a sink's connection, its topics and its starts."""

import secrets

from ..codec import wire
from ..harness import link_checks
from ..harness.as_relays import AsRelays
from ..harness.cases import Suite, require

CASES = Suite()
case = CASES.case


@case("link.not-retained", "G3", "The sink retains nothing")
async def not_retained(kit: AsRelays) -> None:
    await kit.opened()
    await kit.win()  # The kit looks for retained messages after every case.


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
    link_checks.check_session(kit)
    await kit.win()


@case("link.first-try", "G9", "The sink tries to connect again within a second", should=True)
async def first_try(kit: AsRelays) -> None:
    await kit.opened()
    await link_checks.first_try(kit)


@case("link.refused", "G9", "The sink goes on trying while the broker is away or refuses it")
async def refused(kit: AsRelays) -> None:
    await kit.opened()
    await kit.slot("ab", "e")
    await link_checks.outage(kit)
    kit.answer("ab")
    await kit.expect("e", 2 * kit.patience.start)
    await kit.win()


@case("link.retained", "G4", "A retained burst, `done` or `bye` is ignored")
async def retained(kit: AsRelays) -> None:
    await kit.opened()
    kit.retire()
    with kit.proxy.blocked():
        kit.send("relay/b/burst", kit.burst(kit.process("b")), retain=True)
        kit.send("relay/c/bye", f"v=1 id={kit.process('c').id}", retain=True)
        kit.send("relay/a/done", kit.done(kit.process("a"), 0), retain=True)
        await kit.tap.flush()
    kit.answer("a")
    await kit.result("ok", "a", kit.patience.start)


@case("restart.id", "G8 G10", "Each start has a fresh id, and each run a client id of its own")
async def fresh_id(kit: AsRelays) -> None:
    ids, client_ids = [], {}
    first, second = (f"kit-{secrets.token_hex(3)}" for _ in range(2))
    for run in (first, first, second):
        kit.retire()
        kit.controlled().stop()
        await kit.wait(lambda: False, 0.1)  # Its last broadcast must not pass for the next start's.
        await kit.tap.flush()
        await kit.start(run=run)
        ids.append(kit.now.header["sink"])
        client_ids[run] = link_checks.connection(kit).client_id
    require(len(set(ids)) == len(ids), "another id after each restart", ", ".join(ids))
    link_checks.check_client_ids(list(client_ids.values()), "two runs")


@case("link.rival", "S19", "Another sink's broadcast is answered with a claim", should=True)
async def rival(kit: AsRelays) -> None:
    await kit.opened()
    kit.retire()
    kit.send("sink/slot", "v=1 sink=rival tick=1 clock=lockstep")

    def claims() -> list[wire.HeardBroadcast]:
        return [claim for claim in kit.record.claims if claim.header["rival"] == "rival"]

    require(await kit.wait(claims, kit.patience.answer), "a claim with rival=rival", "none")
    claim = claims()[0]
    used = claim.tick in {broadcast.tick for broadcast in kit.record.broadcasts}
    alone = b"\n" not in claim.payload.rstrip() and "age" in claim.header
    expected = "a claim that is a timed header alone, with `age` and a tick that was used before"
    require(used and alone and claim.timed, expected, claim.payload.decode())


@case("optional.names", "G1", "A run that needs escaping")
async def escaped_run(kit: AsRelays) -> None:
    await kit.opened(run=f"hall #{secrets.token_hex(3)}/é.~%")
    await kit.win()


@case("optional.topic-root", "G1", "A topic root of several levels, which is not escaped")
async def topic_root(kit: AsRelays) -> None:
    await kit.opened(topic_root=link_checks.OTHER_ROOT)
    await kit.win()
