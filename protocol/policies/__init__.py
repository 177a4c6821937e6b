"""The ways of selecting relays, each in a module of its own behind the base class `Policy`.

To add a policy, write a module with a subclass of `Policy` under `@register("its-name")`, and add
the module to the first import below. Code outside this package asks a policy what it needs to
know, and never compares its name.

Users write theirs against the smaller interface in `own.py`, and `hosting.py` runs them.
"""

# Importing a module registers its policy. Help and error messages list them in this order.
from . import splitting, adaptive, timer, best_timer, polling, poll_all, poll_top  # noqa: F401, I001
from ..laws.tables import warped
from ..windows import Rules
from .base import POLICIES, Policy, Scheme, make_policy, policy_named, register
from .chosen import Windows
from .hosting import register_own
from .own import RoundSoFar, RulesPolicy, WindowPolicy
from .track import Track

register_own("track", Track)

__all__ = [
    "POLICIES", "Policy", "RoundSoFar", "Rules", "RulesPolicy", "Scheme", "WindowPolicy", "Windows",
    "make_policy", "policy_named", "register", "warped",
]  # fmt: skip
