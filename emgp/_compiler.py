"""Numba, arranged to do each piece of work once.

Left alone, it gives every function that it meets a wrapper for Python, optimises it and makes
machine code of it, and then does the last two again within each caller. Here only a function that
Python calls gets these, with a private copy of all that it calls in turn. Its rounding therefore
does not depend on what else was compiled or loaded before it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, ClassVar

import llvmlite.binding as llvm
import numba
from numba.core import ccallback, codegen, compiler_lock, event, registry, sigutils
from numba.core.runtime import rtsys

from emgp import _cache
from emgp._arguments import call_with_usual_types, usual_types
from emgp._gc import without_collection

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_INLINED_BYTECODE = 300  # bytes, which is a few lines
# How the names of Numba's symbols begin.
_FOR_PYTHON, _FOR_C, _FUNCTION, _ENVIRONMENT = "_ZN7cpython", "cfunc.", "_ZN", "_ZN08NumbaEnv"
# Numba counts the references to every array of a tuple at each call, and atomically, which costs
# more than most of our functions' own work. But a count belongs to one call from Python, since each
# wraps its arguments anew, and no compiled code starts threads. So plain arithmetic will do.
_COUNTING = """
declare void @NRT_MemInfo_call_dtor(i8*)

define void @NRT_incref(i8* %owner) noinline nounwind {
  %none = icmp eq i8* %owner, null
  br i1 %none, label %done, label %count
count:
  %place = bitcast i8* %owner to i64*
  %old = load i64, i64* %place
  %new = add i64 %old, 1
  store i64 %new, i64* %place
  br label %done
done:
  ret void
}

define void @NRT_decref(i8* %owner) noinline nounwind {
  %none = icmp eq i8* %owner, null
  br i1 %none, label %done, label %count
count:
  %place = bitcast i8* %owner to i64*
  %old = load i64, i64* %place
  %new = sub i64 %old, 1
  store i64 %new, i64* %place
  %last = icmp eq i64 %new, 0
  br i1 %last, label %free, label %done
free:
  call void @NRT_MemInfo_call_dtor(i8* %owner)
  br label %done
done:
  ret void
}
"""


class Compiled(registry.CPUDispatcher):
    """A function that is compiled at Python's first call, for one form of its arguments."""

    #: Each function and signature that this process has loaded or compiled, in order.
    used: ClassVar[dict[tuple["Compiled", Any], None]] = {}

    def __init__(self, function: Callable[..., Any]) -> None:
        options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}
        super().__init__(function, {}, _OPTIONS | options)

    @cached_property
    def _inner(self) -> Any:
        """A long function is left to LLVM to inline or not. Copies of it cost more than calls."""
        short = len(self.py_func.__code__.co_code) <= _INLINED_BYTECODE
        options = {"forceinline": short, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        return numba.njit(self.py_func, **_OPTIONS, **options)

    @property
    def _numba_type_(self) -> Any:
        """What compiled callers see in its place."""
        return self._inner._numba_type_

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def _compile_for_args(self, *arguments: Any) -> Callable[..., Any]:
        """Numba asks this for something to call, when no compiled form takes these arguments."""
        if usual_types(self.py_func, arguments):
            return super()._compile_for_args(*arguments)
        return partial(call_with_usual_types, self, self.py_func)

    def compile(self, signature: Any) -> Any:
        with _cached(self, self.py_func, signature):
            entry_point = super().compile(signature)
        self.used[self, signature] = None
        return entry_point


def c_function(function: Callable[..., float], signature: Any) -> Any:
    """`function` behind a C interface, whose `address` is good while the result is kept."""
    result = ccallback.CFunc(function, sigutils.normalize_signature(signature), {}, dict(_OPTIONS))
    with _cached(result, function, signature):
        result.compile()
    return result


@contextmanager
def _cached(owner: Any, function: Callable[..., Any], signature: Any) -> Iterator[None]:
    """A context in which `owner` loads `function`, or else compiles it.

    A user's function is not cached, since a change to what it calls would go unnoticed.
    """
    details = {"dispatcher": owner, "args": signature, "return_type": None}
    if _cache.is_ours(function):
        owner._cache = _cache.FunctionCache(function)
    waiting = partial(event.trigger_event, "numba:compile", details)
    with _cache.turn(function, waiting), without_collection(), _optimising_once(function):
        yield


@contextmanager
def _optimising_once(function: Callable[..., Any]) -> Iterator[None]:
    context = registry.cpu_target.target_context
    with compiler_lock.global_compiler_lock:
        rtsys.initialize(context)  # Numba's own runtime, which is built in the usual way
        generator = context.codegen()
        usual = generator._library_class
        generator._library_class, _Library.outermost = _Library, function.__qualname__
        try:
            yield
        finally:
            generator._library_class = usual


class _Library(codegen.JITCodeLibrary):
    """The code of the `outermost` function, or of an inner one that is only linked into others."""

    outermost: ClassVar[str]
    _is_inner = False

    def _optimize_final_module(self) -> None:
        defined = {function.name: function for function in self.get_defined_functions()}
        is_outermost = self.name == self.outermost
        wrappers = (_FOR_PYTHON, _FOR_C) if is_outermost else _FOR_PYTHON
        self._is_inner = not any(name.startswith(wrappers) for name in defined)
        if self._is_inner:
            return
        if is_outermost:
            for name, function in defined.items():
                if name.startswith(_FUNCTION) and not name.startswith(_FOR_PYTHON):
                    function.linkage = llvm.Linkage.internal
            self._final_module.link_in(llvm.parse_assembly(_COUNTING))
            for name in ("NRT_incref", "NRT_decref"):
                self._final_module.get_function(name).linkage = llvm.Linkage.internal
        super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if not self._is_inner:
            return super()._finalize_final_module()
        # Numba writes to each function's environment pointer, so those alone must exist.
        names = [variable.name for variable in self._final_module.global_variables]
        lines = [
            f'@"{name}" = common global i8* null' for name in names if name.startswith(_ENVIRONMENT)
        ]
        self._codegen._add_module(llvm.parse_assembly("\n".join(lines)))
        self._finalized = True

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """For the cache. No other code links to this, so of its IR only the names need loading."""
        names = [function.name for function in self.get_defined_functions()]
        entries = [name for name in names if name.startswith((_FOR_PYTHON, _FOR_C))]
        lines = [f'define void @"{name}"() {{ ret void }}' for name in entries]
        bitcode = llvm.parse_assembly("\n".join(lines)).as_bitcode()
        return self.name, "object", (self._get_compiled_object(), bitcode)
