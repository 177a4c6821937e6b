"""Cases for a sink that follows the best relay. The kit's relays obey its orders, and the sink is
judged by who has the place once it has fallen silent.
"""

import random
from dataclasses import dataclass

from ..codec import wire
from ..harness.as_relays import AsRelays
from ..harness.cases import Silence, Suite, Unsupported, require
from ..harness.link_checks import connection

CASES = Suite()
case = CASES.case

MARGIN = 4
# A sink that has sent no order for this long is taken to have finished.
SETTLED_SECONDS = 0.3
# A sink that broadcasts, and gives no order for this long, is taken not to follow.
FIRST_ORDER_SECONDS = 2.0
# How long a silence shows that a sink does not repeat its orders.
STILL_SECONDS = 2.5


@dataclass
class Obedient:
    """A relay as O21 to O23 describe it."""

    id: str
    metric: float | None
    order: wire.Words | None = None
    told: float | None = None
    placed: bool = False
    reports: int = 0
    asked: bool = False  # Whether it has heard `ask=all`.

    def hear(self, order: wire.Words, own: bool) -> str:
        self.order, self.told = order, None if "ask" in order else self.told
        self.asked |= order.get("ask") == "all"
        self.placed = order.get("place") == self.id if own else self.placed
        return self.report(order.get("ask") == "all" or (self.placed and self.told is None))

    def unreported(self) -> float | None:
        """The metric that is worst for the sink's promise, of those that need no report."""
        if not self.order or self.metric is None:
            return self.metric
        slack = 0.99 * float(self.order["band"])
        if self.placed:
            return self.metric if self.told is None else self.told - slack
        below = min(float(self.order["threshold"]) - 0.01, 1e6)
        return max(below, self.metric if self.told is None else self.told + slack)

    def report(self, regardless: bool = False) -> str:
        """The report that is due, if any."""
        order, metric, told = self.order, self.metric, self.told
        if not order:
            return ""
        if metric is None or told is None:
            moved = metric != told
        else:
            moved = (told - metric if self.placed else metric - told) > float(order["band"])
        above = metric is not None and metric >= float(order["threshold"])
        if not (regardless or (moved and (self.placed or above))):
            return ""
        self.told, self.reports = metric, self.reports + 1
        text = "term={term} follow={follow} order={order}".format_map(order)
        shown = "" if metric is None else f" metric={metric!r}"
        return f"v=1 id={self.id} {text} report={self.reports}{shown}"


class Scene:
    def __init__(self, kit: AsRelays, count: int = 1, **metrics: float) -> None:
        self.kit, self.count = kit, count
        self.relays = {name: Obedient(f"{name}1", metric) for name, metric in metrics.items()}
        self.term, self._number = "", -1

    async def begin(self) -> None:
        kit = self.kit
        if not kit.may_follow:
            raise Unsupported("the sink does not follow")
        kit.launch(margin=MARGIN, select=self.count)
        try:
            await kit.wait(lambda: kit.orders or kit.news, kit.patience.start)
            await kit.wait(lambda: kit.orders, FIRST_ORDER_SECONDS)
        except Silence as silence:
            raise kit.not_started(silence, True, "S37") from None
        if not kit.orders:
            kit.may_follow = False
            raise Unsupported("the sink does not follow")
        await self.settle("the follow has begun")

    async def move(self, **metrics: float | None) -> None:
        reports = []
        for name, metric in metrics.items():
            self.relays[name].metric = metric
            reports.append(self._say(name, self.relays[name].report()))
        if any(reports) or not self._in_order():
            await self.settle(f"the metrics have become {metrics}")

    async def tempt(self) -> None:
        """Let the winners fall and the others rise, as far as they can without a report."""
        await self.move(**{name: relay.unreported() for name, relay in self.relays.items()})

    async def greet(self, name: str, relay: Obedient) -> None:
        self.relays[name] = relay
        self.kit.send(f"relay/{name}/hello", f"v=1 id={relay.id} of=1 can=large,follow")
        await self.settle(f"relay {name} has said `hello` with the id {relay.id}")

    async def settle(self, since: str, silence: float = SETTLED_SECONDS) -> None:
        """Obey orders until the sink falls silent with the promise kept."""
        kit, limit = self.kit, self.kit.clock() + self.kit.patience.start + silence
        while await kit.wait(lambda: kit.orders, silence) or not self._in_order():
            if kit.clock() > limit:
                expected = f"every relay asked, the best {self.count} placed to within {MARGIN}"
                state = {name: relay.metric for name, relay in self.relays.items()}
                seen = f"{'orders' if kit.orders else 'silence'}, the winners {self.winners}"
                unasked = [name for name, relay in self.relays.items() if not relay.asked]
                seen += f", no `ask=all` for {unasked}" * bool(unasked)
                raise Silence(f"{expected}, and silence: {since}", f"{seen}, the metrics {state}")
            while kit.orders:
                self._obey(*kit.orders.popleft())

    @property
    def winners(self) -> list[str]:
        return [name for name, relay in self.relays.items() if relay.placed]

    def _in_order(self) -> bool:
        metrics = {n: r.metric for n, r in self.relays.items() if r.metric is not None}
        winners, others = metrics.keys() & self.winners, metrics.keys() - self.winners
        return (
            all(relay.asked for relay in self.relays.values())
            and len(winners) == min(self.count, len(metrics))
            and len(self.winners) <= self.count
            and all(metrics[o] <= metrics[w] + MARGIN for o in others for w in winners)
        )

    def _obey(self, name: str, order: wire.Words) -> None:
        if "stop" in order:
            for relay in self.relays.values() if order["term"] == self.term else ():
                relay.order, relay.told, relay.placed = None, None, False
            return
        if order["term"] != self.term:
            self.term, self._number = order["term"], -1
            begun, seen = not name and order.get("ask") == "all", f"ask={order.get('ask')}"
            expected = "a first order to every relay, with `ask=all`"
            require(begun, expected, f"{seen} to {name or 'every relay'}", "S37")
        rises, self._number = int(order["order"]) > self._number, int(order["order"])
        require(rises, "a higher `order` than the last", f"order={order['order']}", "S37")
        for each in self.relays.keys() & {name} if name else self.relays:
            self._say(each, self.relays[each].hear(order, own=bool(name)))

    def _say(self, name: str, report: str) -> bool:
        if report:
            self.kit.send(f"relay/{name}/report", report)
        return bool(report)


@case("follow.margin", "S38 S37", "The winner stays within the margin, however the metrics move")
async def margin(kit: AsRelays) -> None:
    await (scene := Scene(kit, a=-60, b=-70, c=-90)).begin()
    for step in range(1, 6):  # Neither relay moves by the margin, but together they do.
        await scene.move(a=-60 - 1.45 * step, b=-70 + 1.45 * step)
    for step in range(8):  # A relay that is far behind reports again and again.
        await scene.move(c=-88 + 2 * step)
    await scene.move(a=-200, b=-300, c=-100)
    for step, lead in enumerate((0.8, 1.3, 2.1, 2.6, 3.1, 3.9)):
        # The winner falls, and a rival comes a little ahead of it.
        [winner], level = scene.winners, -400 - 20 * step
        await scene.move(**dict.fromkeys("abc", level - 10) | {winner: level})
        await scene.move(**{"b" if winner == "a" else "a": level + lead})
        await scene.tempt()
    await scene.move(**dict.fromkeys(scene.winners))
    await scene.settle("nothing changes any more", STILL_SECONDS)


@case("follow.places", "S38 S39", "With Q = 2, as many relays with readings as can be have places")
async def places(kit: AsRelays) -> None:
    await (scene := Scene(kit, 2, a=30, b=10, c=0, d=-20)).begin()
    await scene.move(c=20)
    await scene.move(a=None, b=None, c=None)
    await scene.move(d=None)
    await scene.move(a=-50, b=-70, c=-90)
    chance = random.Random(2)
    for _ in range(4):
        await scene.move(**{name: chance.uniform(-8, 8) for name in "abcd"})
        await scene.tempt()
    for _ in range(2):  # Either winner's place must be filled.
        name = scene.winners[-1]
        kit.send(f"relay/{name}/bye", f"v=1 id={scene.relays.pop(name).id}")
        await scene.settle(f"the winner {name} has said `bye`")


@case("follow.members", "S39", "A relay that says `hello` is asked, and a winner's `bye` is heeded")
async def members(kit: AsRelays) -> None:
    await (scene := Scene(kit, a=30, b=10)).begin()
    await scene.greet("c", Obedient("c1", 50, reports=7))
    await scene.greet("c", Obedient("c2", 70))  # It has restarted.
    await scene.greet("c", Obedient("c2", 70, reports=50))  # It has connected again.
    await scene.greet("c", Obedient("c3", -5))
    for name, more in (("a", ""), ("b", " will=1 breaks=0 keepalive=60")):
        kit.send(f"relay/{name}/bye", f"v=1 id={scene.relays.pop(name).id}{more}")
        await scene.settle(f"the winner {name} has said `bye`")


@case("follow.terms", "S37", "Each connection has a term of its own, and a Will that stops it")
async def terms(kit: AsRelays) -> None:
    await (scene := Scene(kit, a=30, b=10)).begin()
    used = []
    for best in "ba":
        used.append(scene.term)
        will = connection(kit).will
        seen = f"{will.payload.decode('latin-1')} on {will.topic}" if will else "none"
        stop = will and will.topic == f"{kit.root}sink/follow" and wire.read_order(will.payload)
        stops = stop and "stop" in stop and stop["term"] == scene.term
        require(stops, f"a Will on sink/follow that stops {scene.term}", seen)
        kit.proxy.cut()
        for name, relay in scene.relays.items():
            scene.relays[name] = Obedient(relay.id, 30 * (name == best), reports=relay.reports)
        await scene.settle("the sink has connected again")
        require(scene.term not in used, "a new term on the new connection", f"term={scene.term}")
