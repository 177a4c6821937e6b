"""Loading a user's own policy from FILE.py:CLASS or MODULE:CLASS.

This runs the user's code. So it is done only for a name on the command line, in its variable or in
an experiment file, and never for one that a store holds.
"""

import inspect
import sys
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..protocol.errors import BadInput
from ..protocol.policies import RulesPolicy, WindowPolicy
from ..protocol.policies.hosting import own_traceback
from ..protocol.policies.own import LoadedPolicy, is_own


def load_policy(name: str) -> str:
    """The same name with its code attached, or the name itself if the policy is one of ours."""
    if not is_own(name):
        return name
    source, _, wanted = name.rpartition(":")
    is_file = source.endswith(".py")
    no_module = BadInput(f"there is no module {source!r}; a file's name ends in .py")
    if not is_file and source.startswith("."):
        raise no_module
    path = Path(source).expanduser().absolute()
    try:
        code = path.read_bytes() if is_file else b""
    except OSError as error:
        raise BadInput(f"cannot read the policy {source}: {error.strerror}") from None
    # A file may import its neighbours, and a module may be in the current folder.
    if (folder := str(path.parent if is_file else Path.cwd())) not in sys.path:
        sys.path.append(folder)
    try:
        module = _run_file(path, code) if is_file else import_module(source)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise no_module from None
        raise BadInput(f"cannot load the policy {name}:\n{own_traceback(error)}") from None
    found = {key: value for key, value in vars(module).items() if _is_policy(value)}
    if wanted not in found:
        others = ", ".join(key for key, value in found.items() if not inspect.isabstract(value))
        raise BadInput(
            f"{source} has no subclass of RulesPolicy or WindowPolicy named {wanted!r}"
            + (f": it has {others}" if others else "")
        )
    if lacking := found[wanted].__abstractmethods__:
        raise BadInput(f"the policy {name} needs a method `{min(lacking)}`")
    if not is_file and (file := Path(getattr(module, "__file__", None) or "")).is_file():
        code = file.read_bytes()
    return LoadedPolicy(name, found[wanted], f"{sha256(code).hexdigest()[:16]}:{wanted}")


def _run_file(path: Path, code: bytes) -> ModuleType:
    """The module has a name of its own, so that a file called random.py hides nothing."""
    module = ModuleType(f"policy_{sha256(bytes(path)).hexdigest()[:8]}")
    sys.modules[module.__name__] = module
    module.__file__ = str(path)
    exec(compile(code, path, "exec"), vars(module))
    return module


def _is_policy(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, RulesPolicy | WindowPolicy)
