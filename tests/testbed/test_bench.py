"""That the benchmark measures. What it finds depends on the machine, and is not tested."""

from relaysplit.testbed.bench import cases


async def test_the_product_is_set_beside_the_floor(monkeypatch):
    monkeypatch.setitem(cases.LOCKSTEP, "serial", cases.Lockstep(2, 2, 10_000, most_times_floor=5))
    found = {f.name: f async for f in cases.benchmark(["serial"], None, 0.1)}
    ratio = found["times the floor"]
    assert ratio.value == found["ms a slot"].value / found["floor, ms a slot"].value
    assert ratio.met == (ratio.value <= 5)
    assert found["wrong rounds"].value == 0
    assert 10 < found["MB a relay process"].value <= 35
