"""Run relaysplit's commands one after another in this process, so that imports are paid for once.

Each line of input is a command's words, in JSON. Each line of output is its exit code and what it
printed. Standard error is left alone.
"""

import contextlib
import json
import runpy
import sys
import tempfile

for line in sys.stdin:
    sys.argv[1:], code = json.loads(line), 0
    with tempfile.TemporaryFile("w+", encoding="utf-8") as printed:
        try:
            with contextlib.redirect_stdout(printed):
                runpy.run_module("relaysplit.cli", run_name="__main__")
        except SystemExit as stop:
            code = stop.code or 0
        printed.seek(0)
        print(json.dumps([code, printed.read()]), flush=True)
