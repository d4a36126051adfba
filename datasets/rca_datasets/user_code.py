"""Loading a class or function that the user names as `file.py:name`."""

import sys
from contextlib import redirect_stdout
from hashlib import sha256
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from rca_shapley.errors import RcaError, unknown_name


def names_code(text: str) -> bool:
    return text.endswith(".py") or text.rpartition(":")[0].endswith(".py")


def load_code(text: str) -> Any:
    if text.endswith(".py"):
        raise RcaError(f"Say what to take from the file, as in {text}:Name.")
    file, _, name = text.rpartition(":")
    module = _import(Path(file).expanduser())
    if not hasattr(module, name):
        own = (k for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__)
        raise unknown_name(f"name in {file}:", name, own)
    return getattr(module, name)


def _import(file: Path) -> ModuleType:
    if not file.is_file():
        raise RcaError(f"There is no file {file}.")
    path = file.resolve()
    # Its own name could hide a library (random.py), or another file of the same name.
    name = f"rca_user_{sha256(bytes(path) + path.read_bytes()).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    spec = spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        # Cached bytecode would miss an edit of the same length within the same second.
        code = compile(path.read_bytes(), path, "exec", dont_inherit=True)
        with redirect_stdout(sys.stderr):
            exec(code, vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise RcaError(
            f"The file {file} failed to load: {type(error).__name__}: {error}"
        ) from error
    return module
