"""What the fresh interpreter of `Children.call` runs.

Its parent's `__main__` is never imported, as it would be under `multiprocessing`, so the parent may
be a notebook or a script with no guard.
"""

import contextlib
import logging
import os
import sys
from multiprocessing.connection import Connection

from .exits import exit_code

if __name__ == "__main__":
    # The cores are shared among processes, and numpy's idle threads would spin on them.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    parent, name = Connection(int(sys.argv[1])), f"relaysplit {sys.argv[2]}"
    logging.basicConfig(format=f"{name}: %(message)s")
    logging.getLogger("relaysplit").setLevel(logging.INFO)
    with contextlib.suppress(EOFError):  # The parent was killed, and the warden will end us.
        function, arguments = parent.recv()
        sys.exit(exit_code(name, lambda: function(parent, *arguments)))
