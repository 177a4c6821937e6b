"""The ways of selecting relays, each in a module of its own behind the base class `Policy`.

To add a policy, write a module with a subclass of `Policy` under `@register("its-name")`, and add
the module to the first import below. Code outside this package asks a policy what it needs to
know, and never compares its name.
"""

# Importing a module registers its policy. Help and error messages list them in this order.
from . import splitting, adaptive, timer, polling, poll_all, poll_top  # noqa: F401, I001
from .base import POLICIES, Policy, Scheme, make_policy, policy_named, register

__all__ = ["POLICIES", "Policy", "Scheme", "make_policy", "policy_named", "register"]
