"""What the kit asks of a program's MQTT connection, whether it is a relay or a sink."""

from ..codec.packets import Dialogue
from .cases import Silence, Unsupported, require
from .peer import Peer
from .under_test import USUAL_ROOT

# How long the broker is away: longer than the first try may take to come (G9).
OUTAGE_SECONDS = 1.3
# The kit asks for this keep-alive, and waits for one of up to this many times its own time-out.
KEEPALIVE, KEEPALIVE_TIMEOUTS = 1, 3
OTHER_ROOT = "site.7/hall:b/relays"


def connection(kit: Peer) -> Dialogue:
    """The latest that has subscribed. A sink may broadcast just before it does so."""
    dialogues = kit.proxy.dialogues
    return next((each for each in reversed(dialogues) if each.filters), dialogues[-1])


def check_session(kit: Peer) -> None:
    dialogue = connection(kit)
    require(dialogue.version >= 4, "MQTT 3.1.1 or later", "MQTT 3.1", "G10")
    require(dialogue.clean, "a clean session", "a CONNECT that asks to resume a session", "G10")


def check_client_ids(ids: list[str], who: str, clause: str | None = "G10") -> None:
    """An empty id is fine, because the broker then makes one up."""
    for id in filter(None, ids):
        require(ids.count(id) == 1, f"two client ids for {who}", f"{id!r} twice", clause)


def check_qos(kit: Peer) -> None:
    """A probe and a `bye` are in no slot's way, so they may wait for an acknowledgement."""
    for topic, qos, *_ in kit.proxy.published:
        exempt = topic.endswith(("/probe", "/bye", "/record"))
        require(not qos or exempt, "QoS 0", f"QoS {qos} on {topic.removeprefix(kit.root)}")


async def outage(kit: Peer) -> None:
    """Have TCP refuse the program for a while, and then the broker, and then let it in again."""
    proxy = kit.proxy
    async with proxy.closed():
        await kit.wait(lambda: False, OUTAGE_SECONDS)
        before, proxy.refusing = len(proxy.dialogues), True
    try:
        if not await kit.wait(lambda: len(proxy.dialogues) > before, kit.patience.start):
            expected = "another try, after the broker has refused a connection"
            raise Silence(expected, f"none in {kit.patience.start:g} s")
        await kit.wait(lambda: len(proxy.dialogues) > before + 5, OUTAGE_SECONDS / 2)
    finally:
        proxy.refusing = False


async def first_try(kit: Peer) -> None:
    before, began = len(kit.proxy.dialogues), kit.clock()
    kit.proxy.cut()
    await kit.wait(lambda: len(kit.proxy.dialogues) > before, kit.patience.start)
    took = kit.clock() - began
    require(took < 2.5, "a try to connect within about a second", f"none for {took:.1f} s")


def promised_keepalive(kit: Peer) -> int:
    seconds = connection(kit).keepalive
    if seconds > KEEPALIVE_TIMEOUTS * kit.patience.answer:
        raise Unsupported(
            f"its keep-alive of {seconds} s is too long to wait for: honour RELAYSPLIT_KEEPALIVE, "
            f"or give --timeout {seconds / KEEPALIVE_TIMEOUTS:.0f}"
        )
    return seconds


async def subscriptions(kit: Peer) -> list[str]:
    """Wait for a program that has unusual settings to subscribe, or to fail to a few times."""
    dialogues = kit.proxy.dialogues

    def filters() -> list[str]:
        return [each for dialogue in dialogues for each in dialogue.filters]

    try:
        if not await kit.wait(lambda: filters() or len(dialogues) > 2, kit.patience.start):
            raise Silence("a subscription", f"none in {kit.patience.start:g} s")
    except Silence as silence:
        raise kit.not_started(silence, True, "G1") from None
    return filters()


async def await_other_root(kit: Peer) -> None:
    """Wait for a program that was given OTHER_ROOT. If it ignores that, it uses the usual one."""
    usual = USUAL_ROOT + kit.root.removeprefix(OTHER_ROOT)
    kit.overlook(usual)
    if any(each.startswith(usual) for each in await subscriptions(kit)):
        raise Unsupported("the program ignores RELAYSPLIT_TOPIC_ROOT")
