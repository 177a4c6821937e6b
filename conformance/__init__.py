"""The conformance kit, which tests a relay or a sink in any language against docs/protocol.md.

The relay or sink under test is called the subject. The kit plays the other side: `AsSink` faces a
relay, and `AsRelays` faces a sink. Each case is a short scenario written with one of those two, and
it raises `Failure` when the subject breaks a clause of the protocol. `runner.py` plays the cases.
"""
