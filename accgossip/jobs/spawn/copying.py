"""How a user's function is copied to a worker, with what it needs of the script that defines it."""

import io
import linecache
import marshal
import pickle
import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from accgossip.errors import InputError
from accgossip.jobs.spawn.generators import unseeded_global


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._script = vars(sys.modules["__main__"])
        self.definitions: dict[str, object] = {}
        """The script's own functions and classes that have been copied, by name."""

    def reducer_override(self, obj: object) -> Any:
        if isinstance(obj, CodeType):  # A traceback needs its file's name, and the text of a notebook's cell.
            cached = linecache.cache.get(obj.co_filename)
            return _load_code, (marshal.dumps(obj), cached if cached and len(cached) > 1 else None)
        if generator := unseeded_global(obj):  # With a copy, every worker would draw the same numbers.
            return pkgutil.resolve_name, (generator,)
        if isinstance(obj, type | FunctionType) and self._script.get(name := obj.__name__) is obj:
            self.definitions[name] = obj
        return super().reducer_override(obj)


def _script_location() -> dict[str, object]:
    """Where multiprocessing finds the script, to import it. One with no main guard would spawn again."""
    script = sys.modules["__main__"]
    path, spec = getattr(script, "__file__", ""), getattr(script, "__spec__", None)
    if not any("__main__" in line and "__name__" in line for line in linecache.getlines(path)):
        return {}
    return {"__file__": path, "__spec__": spec and ModuleSpec(spec.name, None)}


def dump_program(program: object) -> bytes:
    """In the caller. Raises InputError for what is no function, or cannot be copied."""
    if not callable(program):
        raise InputError(f"program must be a function that takes a Node, not {program!r}")
    pickler = _Pickler(file := io.BytesIO())
    try:
        pickler.dump(program)
        pickler.dump(pickler.definitions | _script_location())  # One pickler copies each object only once.
    except Exception as error:
        raise InputError(
            f"the program cannot be copied to other processes: {error}. Open files, locks and connections"
            " inside the program, not outside it"
        ) from error
    return file.getvalue()


def load_program(pickled: bytes) -> Any:
    """In a worker. The script's definitions become its `__main__`, where pickle looks them up by name."""
    unpickler = pickle.Unpickler(io.BytesIO(pickled))
    program, script = unpickler.load(), ModuleType("__main__")
    vars(script).update(unpickler.load())
    # multiprocessing's fresh interpreters know the script by the second name.
    sys.modules["__main__"] = sys.modules["__mp_main__"] = script
    return program


def _load_code(code: bytes, source: Any) -> Any:
    """Rebuild a function's code, and put its `source` in the cache that tracebacks read."""
    loaded = marshal.loads(code)
    if source:
        linecache.cache[loaded.co_filename] = source
    return loaded
