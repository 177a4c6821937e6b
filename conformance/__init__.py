"""The conformance kit, which tests a relay or a sink in any language against docs/protocol.

The cases are in `relay/` and `sink/`. Each is a short scenario in which the kit takes the other
side, and raises `Failure` when a clause is broken. `harness/` runs them, with `AsSink` facing a
relay and `AsRelays` facing a sink. `codec/` is the kit's own reading of the protocol.
"""
