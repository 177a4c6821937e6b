"""Loading a user's own policy from FILE.py:CLASS or MODULE:CLASS, and watching it run.

Loading runs the user's code. So it is done only for a name on the command line, in its variable or
in an experiment file, and never for one that a store holds.
"""

import contextlib
import inspect
import signal
import sys
import threading
from collections.abc import Iterator
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import FrameType, ModuleType

from ..protocol.errors import BadInput
from ..protocol.limits import PATIENCE_SECONDS
from ..protocol.policies import RulesPolicy, WindowPolicy
from ..protocol.policies.hosting import call, own_traceback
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


@contextlib.contextmanager
def watching(policy: str) -> Iterator[None]:
    """Within this, a call into a user's policy that does not return raises TimeoutError in it.

    It looks at the stack once a second, so the calls themselves cost no more. That takes a
    signal, which only the main thread can have.
    """
    watched: FrameType | None = None
    seconds = 0

    def look(number: int, frame: FrameType | None) -> None:
        nonlocal watched, seconds
        while frame and frame.f_code is not call.__code__:
            frame = frame.f_back
        watched, seconds = frame, seconds + 1 if frame and frame is watched else 0
        # Making the policy may take as long as it likes, and so may a debugger's prompt.
        exempt = not frame or isinstance(frame.f_locals["function"], type) or sys.gettrace()
        if seconds >= PATIENCE_SECONDS and not exempt:
            raise TimeoutError(f"one call of the policy has lasted {seconds} s")

    if not is_own(policy) or threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGALRM, look)
    timer = signal.setitimer(signal.ITIMER_REAL, 1, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, earlier)


def _run_file(path: Path, code: bytes) -> ModuleType:
    """The module has a name of its own, so that a file called random.py hides nothing."""
    module = ModuleType(f"policy_{sha256(bytes(path)).hexdigest()[:8]}")
    sys.modules[module.__name__] = module
    module.__file__ = str(path)
    exec(compile(code, path, "exec"), vars(module))
    return module


def _is_policy(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, RulesPolicy | WindowPolicy)
