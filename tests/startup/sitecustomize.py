"""Makes a deprecated call from our own code an error in each Python that a test starts.

PYTHONWARNINGS cannot do this: it matches a single module's name, or else every library's too.
"""

import os
import sys
import warnings

# An earlier release, installed in an environment of its own, can no longer be mended.
if sys.prefix == os.environ.get("PREFIX_UNDER_TEST"):
    for category in (DeprecationWarning, PendingDeprecationWarning):
        warnings.filterwarnings("error", category=category, module=r"relaysplit\.|__main__$")
