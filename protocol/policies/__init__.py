"""The ways of selecting relays, each in a module of its own behind the base class `Policy`.

To add a policy, write a module with a subclass of `Policy` under `@register("its-name")`, and add
the module to the import of modules below. Code outside this package asks a policy what it needs to
know, and never compares its name.
"""

from ..tables import warped  # noqa: I001
from ..windows import Rules

# Importing a module registers its policy. Help and error messages list them in this order.
from . import splitting, adaptive, track, timer, best_timer, polling, poll_all, poll_top  # noqa: F401
from .base import POLICIES, Policy, Scheme, make_policy, policy_named, register
from .chosen import Windows
from .own import RoundSoFar, RulesPolicy, WindowPolicy

__all__ = [
    "POLICIES", "Policy", "RoundSoFar", "Rules", "RulesPolicy", "Scheme", "WindowPolicy",
    "Windows", "make_policy", "policy_named", "register", "warped",
]  # fmt: skip
