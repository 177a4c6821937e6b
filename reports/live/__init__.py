"""The live page of a run, which `relaysplit watch` serves.

`observer.py` is the core: it is given messages and the time, and hands out snapshots. `service.py`
is its shell. The files in `page/` run in the browser, which asks for a snapshot now and then.
"""
