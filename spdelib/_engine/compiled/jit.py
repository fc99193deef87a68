"""Write a kernel as LLVM's vector code, compile it, and keep the result on disk.

Every kernel is `int64 kernel(int64 *arguments, int64 tile, int64 step)`. Its code depends only on
a few settings, such as a precision or a list of operations. Sizes, addresses and a user's numbers
are arguments, so no text of a user's gets here, and one kernel serves many runs.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import struct
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ..storage import files

CACHE = "SPDELIB_CACHE"  # names the folder for compiled kernels
OLDEST = (0, 45)  # llvmlite, as in pyproject.toml; numba may have brought an older one
TILE = 32  # bytes of a vector in the working precision
TYPES = {"f": "float", "d": "double", "?": "i1"}  # by NumPy's letter
BYTES = {"float": 4, "double": 8, "i32": 4, "i64": 8}


def _arithmetic(name: str, swap: bool = False) -> Callable[[Value, Any], Value]:
    def operate(self: Value, other: Any) -> Value:
        a, b = (self.like(other), self) if swap else (self, self.like(other))
        op = f"f{name}{self.kernel.flags}" if self.real else name
        return self.result(f"{op} {a}, {b.name}")

    return operate


@dataclass(frozen=True)
class Value:
    """A number in a kernel, or a vector of `lanes` numbers. An address is an i64."""

    kernel: Kernel
    name: str
    scalar: str
    lanes: int = 0

    @property
    def type(self) -> str:
        return f"<{self.lanes} x {self.scalar}>" if self.lanes else self.scalar

    @property
    def real(self) -> bool:
        return self.scalar in ("float", "double")

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, number: Any) -> Value:
        if isinstance(number, Value):
            return number
        return self.kernel.number(number, self.scalar, self.lanes)

    def result(self, instruction: str, scalar: str = "") -> Value:
        return self.kernel.emit(instruction, scalar or self.scalar, self.lanes)

    __add__ = __radd__ = _arithmetic("add")
    __mul__ = __rmul__ = _arithmetic("mul")
    __sub__, __rsub__ = _arithmetic("sub"), _arithmetic("sub", swap=True)
    __truediv__, __and__, __or__ = _arithmetic("div"), _arithmetic("and"), _arithmetic("or")
    __xor__, __lshift__, __rshift__ = _arithmetic("xor"), _arithmetic("shl"), _arithmetic("lshr")
    _quotient, _remainder = _arithmetic("udiv"), _arithmetic("urem")

    def __neg__(self) -> Value:
        return self.result(f"fneg {self}")

    def compare(self, how: str, other: Any) -> Value:
        kind = "fcmp" if self.real else "icmp"
        return self.result(f"{kind} {how} {self}, {self.like(other).name}", "i1")

    def select(self, yes: Value, no: Any) -> Value:
        return yes.result(f"select {self}, {yes}, {yes.like(no)}")

    def convert(self, how: str, scalar: str) -> Value:
        target = Value(self.kernel, "", scalar, self.lanes).type
        return self.result(f"{how} {self} to {target}", scalar)

    def to(self, scalar: str) -> Value:
        """As NumPy casts between its real and boolean types."""
        if scalar == self.scalar or scalar == "i1":
            return self if scalar == self.scalar else self.compare("une", 0)
        how = {"i1": "uitofp", "float": "fpext", "double": "fptrunc"}[self.scalar]
        return self.convert(how, scalar)

    def call(self, name: str, *others: Any) -> Value:
        """One of LLVM's intrinsic functions."""
        suffix = f"v{self.lanes}" * bool(self.lanes) + f"{self.scalar[0].replace('d', 'f')}"
        function = f"{self.type} @llvm.{name}.{suffix}{8 * BYTES[self.scalar]}"
        self.kernel.declared[
            f"declare {function}({', '.join([self.type] * (1 + len(others)))})"
        ] = 0
        return self.result(
            f"call {function}({', '.join(map(str, [self, *map(self.like, others)]))})"
        )

    def _times_plus(self, factor: Any, term: Any) -> Value:
        """self * factor + term, in one operation where the processor has that."""
        return self.call("fmuladd", factor, term)

    def kept(self) -> Value:
        """The same integer, which the compiler may not work out again in another way."""
        return self.result(f'call {self.type} asm "", "=r,0"({self}) readnone nounwind')

    def any(self) -> Value:
        whole = f"i{self.lanes}"
        return self.kernel.emit(f"bitcast {self} to {whole}", whole).compare("ne", 0)

    def splat(self, lanes: int) -> Value:
        empty = f"<{lanes} x {self.scalar}> poison"
        first = self.kernel.emit(f"insertelement {empty}, {self}, i32 0", self.scalar, lanes)
        return first.result(f"shufflevector {first}, {empty}, <{lanes} x i32> zeroinitializer")

    def load(self, scalar: str = "i64", lanes: int = 0) -> Value:
        kind, pointer = Value(self.kernel, "", scalar, lanes).type, self.convert("inttoptr", "ptr")
        return self.kernel.emit(f"load {kind}, {pointer}, align 4", scalar, lanes)

    def store(self, value: Value) -> None:
        pointer = self.convert("inttoptr", "ptr")
        self.kernel.lines.append(f"store {value}, {pointer}, align 4")


class Kernel:
    """The code of a kernel while it is being written."""

    def __init__(self) -> None:
        self.lines, self.block = ["entry:"], "entry"
        self.declared: dict[str, int] = {}
        self.flags = " contract"  #: a product and a sum may become one fused operation
        self.tile, self.step = Value(self, "%tile", "i64"), Value(self, "%step", "i64")
        self.arguments, self.taken = Value(self, "%arguments", "i64"), 0

    def emit(self, instruction: str, scalar: str, lanes: int = 0) -> Value:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return Value(self, f"%v{len(self.lines) - 1}", scalar, lanes)

    def number(self, number: Any, scalar: str = "i64", lanes: int = 0) -> Value:
        if scalar == "float":
            (number,) = struct.unpack("f", struct.pack("f", number))
        text = str(int(number)) if scalar[0] == "i" else "0x" + struct.pack(">d", number).hex()
        return Value(self, f"splat ({scalar} {text})" if lanes else text, scalar, lanes)

    def take(self, count: int) -> list[Value]:
        """The next arguments."""
        self.taken += count
        return [(self.arguments + 8 * k).load() for k in range(self.taken - count, self.taken)]

    def address(self) -> Value:
        """The next argument that is a buffer: where it is for this tile and this step."""
        base, for_tile, for_odd = self.take(3)
        return base + self.tile * for_tile + (self.step & 1) * for_odd

    def _enter(self, branch: str, block: str) -> None:
        self.lines += [f"br {branch}", f"{block}:"]
        self.block = block

    def loop(self, count: Value, carried: list[Value] | None = None) -> Iterator[Value]:
        """`for i in range(count)`, with count >= 1. The body may replace the items of `carried`."""
        carried = [] if carried is None else carried
        before, head, starts = self.block, f"b{len(self.lines)}", [self.number(0), *carried]
        self._enter(f"label %{head}", head)
        place = len(self.lines)
        index, *carried[:] = (
            one.result(f"phi {one.type} [{one.name}, %{before}]") for one in starts
        )
        yield index
        for k, value in enumerate([index := index + 1, *carried]):
            self.lines[place + k] += f", [{value.name}, %{self.block}]"
        self._enter(f"{index.compare('slt', count)}, label %{head}, label %{head}end", f"{head}end")

    @contextlib.contextmanager
    def when(self, condition: Value, rare: bool = False) -> Iterator[None]:
        body, weights = f"b{len(self.lines)}", ', !prof !{!"branch_weights", i32 1, i32 99999}'
        self._enter(f"{condition}, label %{body}, label %{body}end{weights * rare}", body)
        yield
        self._enter(f"label %{body}end", f"{body}end")

    def unless(self, usual: Value, condition: Value, other: Callable[[], Value]) -> Value:
        """`usual`, but `other()` in the rare lanes where the condition holds."""
        before = self.block
        with self.when(condition.any(), rare=True):
            mixed, inside = condition.select(other(), usual), self.block
        return usual.result(
            f"phi {usual.type} [{usual.name}, %{before}], [{mixed.name}, %{inside}]"
        )

    def leave(self, value: Value) -> None:
        self.lines += [f"ret {value}", f"b{len(self.lines)}:"]
        self.block = self.lines[-1][:-1]

    def text(self, name: str) -> str:
        head = f"define i64 @{name}(i64 %arguments, i64 %tile, i64 %step) nounwind {{"
        return "\n".join([*self.declared, head, *self.lines, "ret i64 0", "}"])


@functools.cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not list the features
        return llvm.get_host_cpu_name(), ""


def _wide() -> bool:
    """Whether the processor has vectors of twice TILE."""
    return "+avx512f" in _processor()[1].split(",")


def obstacle() -> str:
    """Why this process cannot load kernels, or "" if it can."""
    if tuple(map(int, re.findall(r"\d+", llvmlite.__version__)[:2])) < OLDEST:
        return f"llvmlite {llvmlite.__version__} is too old: pip install --upgrade 'spdelib[fast]'"
    try:
        llvm.check_jit_execution()
    except OSError:
        return "this system forbids executable memory"
    return ""


@functools.cache
def _origin() -> str:
    """A digest of all that shapes machine code."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    origin = repr([llvmlite.__version__, llvm.get_process_triple(), _processor(), sources])
    return hashlib.sha256(origin.encode()).hexdigest()


@functools.cache
def _compiler() -> tuple[Any, Any]:
    """The target, and the engine that holds loaded kernels."""
    cpu, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    ours, its = (target.create_target_machine(cpu, features, opt=2, jit=True) for _ in "12")
    return ours, llvm.create_mcjit_compiler(llvm.parse_assembly(""), its)


def folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME")
    return Path(os.environ.get(CACHE) or Path(home or Path.home() / ".cache", "spdelib"))


def _machine_code(name: str, write: Callable[[Kernel], None]) -> bytes:
    """A file holds a SHA-256 and then the code. If it is damaged or unwritable, we compile."""
    with contextlib.suppress(OSError, RuntimeError):
        stored = (folder() / f"{name}.kernel").read_bytes()
        if stored[:32] == hashlib.sha256(name.encode() + stored[32:]).digest():
            return stored[32:]
    write(kernel := Kernel())
    machine, module = _compiler()[0], llvm.parse_assembly(kernel.text(name))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    code = machine.emit_object(module)
    with contextlib.suppress(OSError, RuntimeError):
        folder().mkdir(0o700, parents=True, exist_ok=True)
        files.write(
            folder() / f"{name}.kernel", hashlib.sha256(name.encode() + code).digest() + code
        )
    return code


_loaded: dict[tuple[Any, ...], int] = {}
_lock = threading.Lock()


def compiled(write: Callable[..., None], *settings: Any) -> int:
    """The address of the kernel that `write(kernel, *settings)` writes."""
    with _lock:
        if (key := (write.__name__, *settings)) not in _loaded:
            engine, origin = _compiler()[1], _origin()
            name = f"{write.__name__}_{hashlib.sha256(f'{origin}{key}'.encode()).hexdigest()[:32]}"
            code = _machine_code(name, lambda kernel: write(kernel, *settings))
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[key] = engine.get_function_address(name)
        return _loaded[key]
