"""Build a kernel as text in LLVM's language, compile it, and keep the machine code on disk.

A kernel is written by a Python function that is given an empty `Kernel`. Arithmetic on the `Value`s
of that kernel computes nothing: `a * b` appends an instruction such as "%v7 = fmul double %v5, %v6"
to the text. In the same way, `for i in k.loop(count)` runs its body once in Python, and so writes a
loop. LLVM then translates the text for this processor, "just in time" for its first use.

Every kernel is `int64 kernel(int64 *arguments, int64 tile, int64 step)`. Its code depends only on
a few *settings*, such as a precision or a list of operations. Sizes, addresses and a user's numbers
are *arguments*, so no text of a user's gets here, and one kernel serves many runs.

A kernel is known by its settings and the bare name of the function that writes it, so those names
must be distinct. On disk, its name also depends on `origin`, which changes with any edit of a file
in this folder. Code that shapes a kernel must therefore stay in this folder.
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

CACHE = "SPDELIB_CACHE"  # This variable names the folder for compiled kernels.
OLDEST_LLVMLITE = (0, 45)  # As in pyproject.toml. numba may have installed an older version.
VECTOR_BYTES = 32  # The usual size of a vector: 4 doubles, or 8 floats.
TYPES = {"f": "float", "d": "double", "?": "i1"}  # LLVM's type for each of NumPy's letters.
BYTES = {"float": 4, "double": 8, "i32": 4, "i64": 8}


def _operator(name: str, swap: bool = False) -> Callable[[Value, Any], Value]:
    """Return the method for a binary operator. `swap` exchanges its operands."""

    def operate(self: Value, other: Any) -> Value:
        a, b = (self.like(other), self) if swap else (self, self.like(other))
        op = f"f{name}{self.kernel.flags}" if self.real else name
        return self.result(f"{op} {a}, {b.name}")

    return operate


@dataclass(frozen=True)
class Value:
    """A number in a kernel, or a vector of `lanes` numbers.

    `name` is how the text refers to it, and `scalar` is LLVM's type for one number: "double",
    "float", "i64" or "i32" for integers, and "i1" for a truth value. An address is an i64.
    """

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
        """Return a Python number as a constant of this type. A `Value` is returned as it is."""
        if isinstance(number, Value):
            return number
        return self.kernel.number(number, self.scalar, self.lanes)

    def result(self, instruction: str, scalar: str = "") -> Value:
        """Append an instruction whose result has these lanes, and by default this type."""
        return self.kernel.emit(instruction, scalar or self.scalar, self.lanes)

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swap=True)
    __truediv__, __and__, __or__ = _operator("div"), _operator("and"), _operator("or")
    __xor__, __lshift__, __rshift__ = _operator("xor"), _operator("shl"), _operator("lshr")
    quotient, remainder = _operator("udiv"), _operator("urem")

    def __neg__(self) -> Value:
        return self.result(f"fneg {self}")

    def compare(self, how: str, other: Any) -> Value:
        """Compare lane by lane. `how` is LLVM's name for the relation.

        For integers it is "eq", "ne" or "slt" (signed <). For real numbers, "olt", "oge" and so on
        are false if either is NaN, and "ugt" and "une" are then true. "uno" asks whether either is
        NaN, and "ord" whether neither is.
        """
        kind = "fcmp" if self.real else "icmp"
        return self.result(f"{kind} {how} {self}, {self.like(other).name}", "i1")

    def select(self, yes: Value, no: Any) -> Value:
        """Return `yes` in the lanes where this truth value holds, and `no` in the others."""
        return yes.result(f"select {self}, {yes}, {yes.like(no)}")

    def convert(self, how: str, scalar: str) -> Value:
        """Convert by an LLVM instruction. "bitcast" reads the same bits as another type."""
        target = Value(self.kernel, "", scalar, self.lanes).type
        return self.result(f"{how} {self} to {target}", scalar)

    def to(self, scalar: str) -> Value:
        """Cast as NumPy does between its real and boolean types."""
        if scalar == self.scalar or scalar == "i1":
            return self if scalar == self.scalar else self.compare("une", 0)
        how = {"i1": "uitofp", "float": "fpext", "double": "fptrunc"}[self.scalar]
        return self.convert(how, scalar)

    def call(self, name: str, *others: Any) -> Value:
        """Apply one of LLVM's built-in functions, such as "sqrt", to this value and any others."""
        suffix = f"v{self.lanes}" * bool(self.lanes) + ("f" if self.real else "i")
        function = f"{self.type} @llvm.{name}.{suffix}{8 * BYTES[self.scalar]}"
        operands = [self, *map(self.like, others)]
        self.kernel.declared[f"declare {function}({', '.join([self.type] * len(operands))})"] = 0
        return self.result(f"call {function}({', '.join(map(str, operands))})")

    def multiply_add(self, factor: Any, term: Any) -> Value:
        """Return self * factor + term, in one operation where the processor has that."""
        return self.call("fmuladd", factor, term)

    def opaque(self) -> Value:
        """Return the same integer, in a form that LLVM cannot compute again in another way."""
        return self.result(f'call {self.type} asm "", "=r,0"({self}) readnone nounwind')

    def any(self) -> Value:
        """Return one truth value: whether any lane is true."""
        mask = f"i{self.lanes}"
        return self.kernel.emit(f"bitcast {self} to {mask}", mask).compare("ne", 0)

    def splat(self, lanes: int) -> Value:
        """Return a vector with this number in every lane."""
        empty = f"<{lanes} x {self.scalar}> poison"
        first = self.kernel.emit(f"insertelement {empty}, {self}, i32 0", self.scalar, lanes)
        return first.result(f"shufflevector {first}, {empty}, <{lanes} x i32> zeroinitializer")

    def load(self, scalar: str = "i64", lanes: int = 0) -> Value:
        """Read a number or a vector from this address."""
        kind, pointer = Value(self.kernel, "", scalar, lanes).type, self.convert("inttoptr", "ptr")
        return self.kernel.emit(f"load {kind}, {pointer}, align 4", scalar, lanes)

    def store(self, value: Value) -> None:
        """Write a value to this address."""
        pointer = self.convert("inttoptr", "ptr")
        self.kernel.lines.append(f"store {value}, {pointer}, align 4")


class Kernel:
    """The text of a kernel while it is being written."""

    def __init__(self) -> None:
        #: The instructions so far, and the label of the present run of them without a jump.
        self.lines, self.block = ["entry:"], "entry"
        self.declared: dict[str, int] = {}  #: Its keys declare the built-in functions in use.
        self.flags = " contract"  #: This lets a*b + c be rounded only once, and "" forbids that.
        self.tile, self.step = Value(self, "%tile", "i64"), Value(self, "%step", "i64")
        self.arguments, self.taken = Value(self, "%arguments", "i64"), 0

    def emit(self, instruction: str, scalar: str, lanes: int = 0) -> Value:
        """Append an instruction, and return its result, which has this type."""
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return Value(self, f"%v{len(self.lines) - 1}", scalar, lanes)

    def number(self, number: Any, scalar: str = "i64", lanes: int = 0) -> Value:
        """Return a constant. With `lanes`, it is a vector with that number in every lane."""
        if scalar == "float":
            (number,) = struct.unpack("f", struct.pack("f", number))
        text = str(int(number)) if scalar[0] == "i" else "0x" + struct.pack(">d", number).hex()
        return Value(self, f"splat ({scalar} {text})" if lanes else text, scalar, lanes)

    def take(self, count: int) -> list[Value]:
        """Read the next `count` arguments of the kernel."""
        self.taken += count
        return [(self.arguments + 8 * k).load() for k in range(self.taken - count, self.taken)]

    def address(self) -> Value:
        """Read the three arguments of a buffer, and return its address for this tile and step."""
        base, for_tile, for_odd = self.take(3)
        return base + self.tile * for_tile + (self.step & 1) * for_odd

    def _enter(self, branch: str, block: str) -> None:
        """End the present block of instructions with a jump, and begin another."""
        self.lines += [f"br {branch}", f"{block}:"]
        self.block = block

    def loop(self, count: Value, carried: list[Value] | None = None) -> Iterator[Value]:
        """Write `for i in range(count)`, where count must be at least 1.

        The items of `carried` are the variables that pass from one turn to the next. The body may
        replace them, and after the loop they hold their final values.
        """
        carried = [] if carried is None else carried
        before, head, starts = self.block, f"b{len(self.lines)}", [self.number(0), *carried]
        self._enter(f"label %{head}", head)
        place = len(self.lines)
        # A "phi" instruction takes its value according to where the jump to it came from. Its
        # second case, the value from the previous turn, is known only after the body is written.
        index, *carried[:] = (v.result(f"phi {v.type} [{v.name}, %{before}]") for v in starts)
        yield index
        for k, value in enumerate([index := index + 1, *carried]):
            self.lines[place + k] += f", [{value.name}, %{self.block}]"
        self._enter(f"{index.compare('slt', count)}, label %{head}, label %{head}end", f"{head}end")

    @contextlib.contextmanager
    def when(self, condition: Value, rare: bool = False) -> Iterator[None]:
        """Write `if condition` around the body. `rare` tells LLVM that it is seldom true."""
        body, weights = f"b{len(self.lines)}", ', !prof !{!"branch_weights", i32 1, i32 99999}'
        self._enter(f"{condition}, label %{body}, label %{body}end{weights * rare}", body)
        yield
        self._enter(f"label %{body}end", f"{body}end")

    def unless(self, usual: Value, condition: Value, other: Callable[[], Value]) -> Value:
        """Return `usual`, but `other()` in the rare lanes where the condition holds.

        The code of `other` runs only if there is such a lane.
        """
        before = self.block
        with self.when(condition.any(), rare=True):
            mixed, inside = condition.select(other(), usual), self.block
        cases = f"[{usual.name}, %{before}], [{mixed.name}, %{inside}]"
        return usual.result(f"phi {usual.type} {cases}")

    def leave(self, value: Value) -> None:
        """Write `return value`."""
        self.lines += [f"ret {value}", f"b{len(self.lines)}:"]
        self.block = self.lines[-1][:-1]

    def text(self, name: str) -> str:
        """Return the whole kernel as a function of this name. At its end, it returns 0."""
        head = f"define i64 @{name}(i64 %arguments, i64 %tile, i64 %step) nounwind {{"
        return "\n".join([*self.declared, head, *self.lines, "ret i64 0", "}"])


@functools.cache
def _processor() -> tuple[str, str]:
    """Initialise LLVM, and return the name and the features of this machine's processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some systems do not list the features.
        return llvm.get_host_cpu_name(), ""


def has_wide_vectors() -> bool:
    """Tell whether the processor has AVX-512, whose vectors have twice `VECTOR_BYTES`."""
    return "+avx512f" in _processor()[1].split(",")


def obstacle() -> str:
    """Return the reason why this process cannot load kernels, or "" if it can."""
    if tuple(map(int, re.findall(r"\d+", llvmlite.__version__)[:2])) < OLDEST_LLVMLITE:
        return f"llvmlite {llvmlite.__version__} is too old: pip install --upgrade 'spdelib[fast]'"
    try:
        llvm.check_jit_execution()
    except OSError:
        return "this system forbids executable memory"
    return ""


@functools.cache
def origin() -> str:
    """Return a digest of all that shapes machine code: LLVM, the processor and this folder."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    parts = [llvmlite.__version__, llvm.get_process_triple(), _processor(), sources]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@functools.cache
def _compiler() -> tuple[Any, Any]:
    """Return LLVM's generator of machine code, and the loader that makes such code callable."""
    cpu, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # The loader takes ownership of its target machine, so it needs a second one.
    machine, second = (target.create_target_machine(cpu, features, opt=2, jit=True) for _ in "12")
    return machine, llvm.create_mcjit_compiler(llvm.parse_assembly(""), second)


def folder() -> Path:
    """Return the folder in which kernels and the outcome of the self-test are kept."""
    home = os.environ.get("XDG_CACHE_HOME")
    return Path(os.environ.get(CACHE) or Path(home or Path.home() / ".cache", "spdelib"))


def _machine_code(name: str, write: Callable[[Kernel], None]) -> bytes:
    """Return the machine code of a kernel: from its file, or else by compiling it.

    The file holds a SHA-256 checksum and then the code. A damaged file is replaced, and a folder
    that cannot be written only means that each process compiles again.
    """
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
        checksum = hashlib.sha256(name.encode() + code).digest()
        files.write(folder() / f"{name}.kernel", checksum + code)
    return code


_loaded: dict[tuple[Any, ...], int] = {}
_lock = threading.Lock()


def compiled(write: Callable[..., None], *settings: Any) -> int:
    """Return the address of the kernel that `write(kernel, *settings)` writes."""
    with _lock:
        if (key := (write.__name__, *settings)) not in _loaded:
            loader, digest = _compiler()[1], hashlib.sha256(f"{origin()}{key}".encode())
            name = f"{write.__name__}_{digest.hexdigest()[:32]}"
            code = _machine_code(name, lambda kernel: write(kernel, *settings))
            loader.add_object_file(llvm.ObjectFileRef.from_data(code))
            loader.finalize_object()
            _loaded[key] = loader.get_function_address(name)
        return _loaded[key]
