"""Cases for a relay's connection, its topics and its starts."""

import secrets
import time

from ..codec import wire
from ..harness import link_checks
from ..harness.as_sink import NAME, REPEAT_SECONDS, TIMED_HEADER, AsSink
from ..harness.cases import Silence, Suite, Unsupported, require
from ..harness.link_checks import check_client_ids, connection
from .draws import TIED, read_draw, same_draw
from .scene import FIRST, LOW, RULES, begin, from_another_sink, hold, kept
from .sizes import filled

CASES = Suite()
case = CASES.case


@case("link.not-retained", "G3", "The relay retains nothing")
async def not_retained(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    await kit.check_nothing_retained(f"relay/{kit.name}/")


@case("link.qos", "G3", "The relay publishes at QoS 0", should=True)
async def qos(kit: AsSink) -> None:
    await kit.start()
    await begin(kit)
    answer = kit.tell(kit.write(RULES, kit.line("e"), header=TIMED_HEADER))
    await kit.eventually(lambda: answer.bursts)
    link_checks.check_qos(kit)


@case("link.session", "G10", "The relay asks for a clean session")
async def session(kit: AsSink) -> None:
    await kit.start()
    link_checks.check_session(kit)


@case("link.other-topics", "G5", "What is sent on another topic is no broadcast")
async def other_topics(kit: AsSink) -> None:
    kit.controlled()  # The kit may have no right to these topics on a device's broker.
    await kit.start()
    await hold(kit)
    for topic in ("sink/probe", "sink/record", "sink/slots", "sink/slot/x", "relay/x/done"):
        kit.send(topic, kit.write(RULES, kit.line("000", kit.round + 1)).text)
    kit.tap.send(f"{kit.root[:-1]}2/sink/slot", kit.write(RULES, kit.line("", 0)).text.encode())
    await kept(kit, "a message on another topic")


@case("link.subscription", "G10", "The relay subscribes to the broadcasts alone", should=True)
async def subscription(kit: AsSink) -> None:
    await kit.start()
    wanted = {f"{kit.root}sink/slot", f"{kit.root}relay/{kit.name}/probe"}
    if kit.can("follow"):
        wanted |= {f"{kit.root}sink/follow", f"{kit.root}sink/follow/{kit.name}"}
    others = sorted(set(connection(kit).filters) - wanted)
    require(not others, "a subscription to sink/slot alone", ", ".join(others))


@case("link.reconnect", "G9", "The relay comes back with its id, its round and its tick")
async def reconnect(kit: AsSink) -> None:
    kit.controlled()
    await kit.start()
    for _ in range(2):
        delayed = kit.write(RULES, kit.line("", kit.round + 1_000))
        draw = await read_draw(kit)
        kit.set_metric(LOW)
        kit.proxy.cut()
        # Another sink's roll call shows that the relay is back, and leaves its record as it is.
        await kit.ask(from_another_sink(), kit.patience.start)
        kit.tell(delayed)
        await same_draw(kit, draw, "a reconnection")
    await read_draw(kit)


@case("link.first-try", "G9", "The relay tries to come back within about a second", should=True)
async def first_try(kit: AsSink) -> None:
    await kit.start()
    await link_checks.first_try(kit)
    await kit.roll_call(kit.patience.start)


@case("optional.bye", "O4", "A broken connection leaves a `bye` with the relay's id")
async def bye(kit: AsSink) -> None:
    await kit.start()
    left = any(message.topic.endswith("/bye") for message in kit.proxy.published)
    require(not left, "no `bye` from a relay that stays", "a `bye`")
    if not connection(kit).will:
        raise Unsupported("the relay sets no Will")
    kit.proxy.cut()
    await kit.roll_call(kit.patience.start)
    if not await kit.eventually(lambda: any(t.endswith("/bye") for t, _ in kit.messages)):
        raise Unsupported("the relay's Will is no `bye`")


@case("link.refused", "G9", "The relay goes on trying while the broker is away or refuses it")
async def refused(kit: AsSink) -> None:
    await kit.start()
    await hold(kit)
    await link_checks.outage(kit)
    await kit.roll_call(2 * kit.patience.start)
    await kept(kit, "an outage")


@case("link.retained", "G4", "A retained broadcast is ignored")
async def retained(kit: AsSink) -> None:
    await kit.start()
    await hold(kit)
    other = from_another_sink(7)
    lines = kit.write(RULES, kit.line("000")).text.partition("\n")[2]
    with kit.proxy.blocked():
        answer = kit.tell(other._replace(text=f"{other.text}\n{lines}"), retain=True)
        await kit.tap.flush()
    await kit.roll_call(kit.patience.start)
    await kit.roll_call()
    kit.retire()
    require(not answer, "no answer to the retained broadcast", str(answer))
    await kept(kit, "a retained broadcast")


@case("link.keep-alive", "G11", "A relay with nothing to say pings as often as it promised")
async def keep_alive(kit: AsSink) -> None:
    await kit.start(keepalive=link_checks.KEEPALIVE)
    seconds, dialogue = link_checks.promised_keepalive(kit), connection(kit)
    await hold(kit)
    # A relay may ping only while it hears nothing, or only when it hears something.
    for hearing in (False, True)[: (seconds > 0) + (0 < seconds <= 5)]:
        await kit.roll_call()
        await kit.wait(lambda: False, REPEAT_SECONDS)
        since, limit = dialogue.spoke_at, 1.5 * seconds + 2
        while dialogue.spoke_at == since:
            if time.monotonic() > since + limit or dialogue is not connection(kit):
                expected = f"a packet within its keep-alive of {seconds} s"
                raise Silence(expected, f"none for {time.monotonic() - since:.1f} s")
            if hearing:
                kit.tell(kit.write(header=TIMED_HEADER))
            await kit.wait(lambda: False, REPEAT_SECONDS)
    await kept(kit, "a pause", "R5")


@case(
    "restart.id",
    "G8 R7",
    "Each start has a fresh id and draws of its own, though all else is alike",
)
async def fresh_id(kit: AsSink) -> None:
    kit.controlled()
    run, sink, ids = f"kit-{secrets.token_hex(3)}", kit.sink, []
    for _ in range(2):
        kit.launch(run=run)
        kit.become(sink=sink)
        await kit.greet(run=run)
        ids.append(kit.greeting["id"])
        require(len(set(ids)) == len(ids), "another id after a restart", f"id={ids[0]} again")
        await read_draw(kit)


@case("restart.draws", "R7 G8 G10", "Relays that start together have their own draws and ids")
async def twins(kit: AsSink) -> None:
    """Their names differ only after the 23 characters that every broker takes for a client id."""
    program, names = kit.controlled(), [f"{NAME}-with-a-rather-long-name-{k}" for k in "12"]
    kit.launch(name=names[0])
    program.start_another(name=names[1])
    kit.bystanders.update(names)

    def subscribed() -> list[str]:
        return [dialogue.client_id for dialogue in kit.proxy.dialogues if dialogue.filters]

    await kit.wait(lambda: len(subscribed()) >= 2, kit.patience.start)
    check_client_ids(subscribed()[:2], "two relays")
    greetings = {}
    for name in names:
        kit.attend(name, names)
        await kit.greet()
        greetings[name] = kit.greeting
    kit.retire()
    ids = {greeting["id"] for greeting in greetings.values()}
    require(len(ids) == 2, "an id for each of two relays", f"id={ids.pop()} twice", "G8")
    kit.new_round(TIED)
    for name in names:
        kit.attend(name, names)
        kit.greeting = greetings[name]
        await read_draw(kit, new_round=False)


@case("link.client-id", "G10", "Relays of one name in two runs have two client ids", should=True)
async def client_id(kit: AsSink) -> None:
    await kit.start()
    before = connection(kit).client_id
    await kit.restart()
    check_client_ids([before, connection(kit).client_id], "two runs", None)


@case("optional.names", "G1", "A run and a name that need escaping")
async def names(kit: AsSink) -> None:
    name = "A-z_9 /é.+~#%41*=,:€\N{ANTENNA WITH BARS}"
    await kit.start(run=f"hall #{secrets.token_hex(3)}/é.~%", name=name)
    await begin(kit)


@case("optional.long-names", "G1 R11", "The longest run and name, with a broadcast of 4,096 bytes")
async def long_names(kit: AsSink) -> None:
    program = kit.controlled()
    settings = {"run": secrets.token_hex(3) + "é" * 61, "name": "é" * 64}
    kit.launch(**settings)
    try:
        filters = await link_checks.subscriptions(kit)
    except Silence:
        # Some brokers close the connection on a SUBSCRIBE of the wrong length, and others wait.
        if program.exit_code is not None or not kit.proxy.dialogues:
            raise
        filters = []
    if not filters:
        raise Unsupported("the relay's MQTT library cannot subscribe to so long a topic")
    await kit.greet(**settings)
    await begin(kit)
    await kit.expect_of(filled(kit, wire.SMALL_BYTES), True, FIRST, "R11")


@case("optional.topic-root", "G1", "A topic root of several levels, which is not escaped")
async def topic_root(kit: AsSink) -> None:
    kit.controlled()
    kit.launch(topic_root=link_checks.OTHER_ROOT)
    await link_checks.await_other_root(kit)
    await kit.greet(topic_root=link_checks.OTHER_ROOT)
    await begin(kit)
