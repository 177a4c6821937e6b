"""Cases for long broadcasts: those that a relay must accept, and those that it may drop."""

from ..codec.wire import LARGE_BYTES, SMALL_BYTES
from ..harness.answers import Answer, Sent
from ..harness.as_sink import HEADER, AsSink
from ..harness.cases import Suite, Unsupported, require
from ..harness.under_test import Device
from .scene import FIRST, HIGH, RULES, begin

CASES = Suite()
case = CASES.case


def long_law(knots: int) -> str:
    """The law of RULES, as a table."""
    tails = (1 - index / (knots - 1) for index in range(knots))
    return f"law=table:{','.join(f'{32 - 32 * t:.6f},{t:.6f}' for t in tails)} n=8 load=2"


def filled(kit: AsSink, size: int, law: str = RULES, each: int = 100) -> Sent:
    """A new round's first slot, in exactly `size` bytes that result lines make up.

    Each of those has about `each` bytes. The round line comes last.
    """
    kit.new_round(HIGH)
    sent = kit.write(law, kit.line())
    header, _, rest = sent.text.partition("\n")
    count = max((size - len(sent.text)) // each, 1)
    results = [f"result={number} status=ok selected=x" for number in range(count)]
    spare = size - len(sent.text) - sum(len(line) + 1 for line in results)
    for index in range(count):
        more = spare // count + (index < spare % count)
        results[index] += "x" * (more % 8) + ",another" * (more // 8)
    return sent._replace(text="\n".join([header, *results, rest]))


@case("format.4-kib", "R11", "Broadcasts of 4,096 bytes, and short ones after them")
async def small(kit: AsSink) -> None:
    await kit.start()
    for each in (100, 40, SMALL_BYTES):
        await kit.expect_of(filled(kit, SMALL_BYTES, RULES, each), True, FIRST)
        short = await kit.ask(kit.write())
        require(not short.bursts, "no burst for a roll call", str(short))
    ids = ",".join(f"{index:032}" for index in range(55))
    kit.new_round(HIGH)
    header = HEADER.replace("v=1", f"v=1 call={ids} refused={ids}")
    await kit.expect_of(kit.write(RULES, kit.line(), header=header), True, FIRST)


@case("format.long-law", "R11", "A law line that takes up most of 4,096 bytes")
async def long_law_line(kit: AsSink) -> None:
    await kit.start()
    await kit.expect_of(filled(kit, SMALL_BYTES, long_law(200)), True, FIRST)


async def _offer(kit: AsSink, sent: Sent) -> Answer:
    """Send a broadcast that the relay may drop, even by reconnecting, and wait until it is back."""
    answer = kit.tell(sent)
    await kit.roll_call(kit.patience.start)
    await kit.eventually(lambda: answer.complete or not answer)
    return answer


@case("format.too-long", "R11", "A longer broadcast is answered rightly, or dropped whole")
async def too_long(kit: AsSink) -> None:
    await kit.start()
    for size in (SMALL_BYTES + 1, SMALL_BYTES + 12, 20_000, 70_000):
        answer = await _offer(kit, filled(kit, size))
        expected = f"no answer to {size:,} bytes, or a burst and a `done`: {FIRST}"
        require((answer.bursts and answer.complete) or not answer, expected, str(answer))
        await begin(kit)


async def _longest(kit: AsSink, size: int) -> None:
    answer = await _offer(kit, filled(kit, size, long_law(512), 1_000))
    require(answer.bursts, f"a burst for a broadcast of {size:,} bytes: {FIRST}", str(answer))


@case("optional.large", "O15", "A relay that lists `large` accepts the full 1 MiB")
async def large(kit: AsSink) -> None:
    await kit.start_able("large")
    await _longest(kit, LARGE_BYTES)
    kit.new_round(HIGH)
    why = f"the metric {HIGH} is at y = 3125, in the window of slot 100,001"
    await kit.expect("law=uniform:0,32 n=100000 load=0.03125", "0" * 100_000, True, why)


@case("format.1-mib", "R11", "A broadcast of nearly 1 MiB, with 512 knots", should=True)
async def longest(kit: AsSink) -> None:
    if isinstance(kit.tested, Device):
        raise Unsupported("a site's broker may refuse 1 MiB, so only `optional.large` sends that")
    await kit.start()
    await _longest(kit, LARGE_BYTES - 100)
