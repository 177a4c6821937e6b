"""Import every command, and print where the code and its metadata came from."""

import json
import pkgutil
import sys
from importlib import import_module, metadata

import relaysplit.cli

for command in pkgutil.iter_modules(relaysplit.cli.__path__):
    if command.name != "__main__":
        import_module(f"relaysplit.cli.{command.name}")

modules = [module for name, module in sys.modules.items() if name.startswith("relaysplit.")]
origins = {
    "files": [module.__file__ for module in modules],
    "search_path": list(relaysplit.__path__),
    "metadata": str(metadata.distribution("relaysplit").locate_file("")),
    # An editable install adds a finder, which would supply any module that a release lacks.
    "finders": [finder.__module__ for finder in sys.meta_path],
}
print(json.dumps(origins))
