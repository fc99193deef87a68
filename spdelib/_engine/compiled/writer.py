"""Turn the record of a step into calls on a tape.

All arithmetic between two transforms, sums or calls of Python becomes one pass over a tile.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from . import kernels, transforms
from .bands import Bands, bands
from .jit import compiled
from .memory import Buffer, Tiles
from .stages import Blocks, Butterflies, Stage
from .symbols import DOUBLE, Node
from .tape import Handler, Tape

_AT_ONCE = 2**17  # bytes of lines that go through a transform together


def _loops(shape: tuple[int, ...], buffers: list[Buffer]) -> tuple[list[int], list[list[int]]]:
    """Counts and strides for three nested loops over a shape, with the longest inner one."""
    counts, steps = [1] * (3 - len(shape)) + list(shape), []
    for one in buffers:  # broadcast
        pairs = zip(one.shape, one.view.strides[1:], strict=False)
        steps.append([0] * (3 - len(one.shape)) + [step * (size > 1) for size, step in pairs])
    for axis in (1, 0):
        if counts[axis] > 1 and any(step[axis] != step[2] * counts[2] for step in steps):
            break
        counts[2], counts[axis] = counts[2] * counts[axis], 1
    return counts, steps


def _constant(node: Node) -> Buffer:
    return Buffer(node.datum.reshape(1, *node.shape, 1))


def _fold(node: Node) -> None:
    """Work out now what depends on constants alone, as a function of the position does."""
    if node.args and all(arg.op == "constant" for arg in node.args):
        given = [arg.datum for arg in node.args]
        with np.errstate(all="ignore"):
            value = given[0] if node.op == "cast" else getattr(np, node.op)(*given)
        node.op, node.args, node.datum = "constant", (), np.array(value, node.dtype)


def _kind(node: Node) -> str:
    """Of a node that is read from a buffer, as `kernels.arithmetic` names it."""
    if node.op == "constant":
        return "row" if node.shape else "number"
    return "vector" if node.shape else "sample"


def _key(synthesis: Node) -> tuple[Any, ...]:
    """The same for those that give the same values."""
    return (*synthesis.args, synthesis.dtype, *synthesis.datum)


_table = functools.lru_cache(64)(transforms.table)


class Writer:
    """Writes groups that are due at step `first` and after every `period`."""

    def __init__(self, tape: Tape, tiles: Tiles, first: int, period: int) -> None:
        self.tape, self.tiles, self.due = tape, tiles, (first, period)
        self.held: dict[Node, Buffer] = {}
        self._values: dict[tuple[Any, ...], Buffer] = {}  # so that f and g share those of u
        self.lasting = False
        tape.group(*self.due, tiles.count)

    def store(self, node: Node, target: Buffer, fused: bool = False) -> None:
        """`fused` is for a last pass that holds no arithmetic of a user's."""
        self._root, nodes = node, list(node.walk())
        self.lasting |= any(one.op == "python" for one in nodes)
        for one in nodes:
            if one.op in BARRIERS and one not in self.held:
                self.held[one] = BARRIERS[one.op](self, one)
            elif one.op not in BARRIERS:
                _fold(one)
        end = "fuse" if fused else "store"
        self._arithmetic(node.cast(target.view.dtype), target.shape, target, end)

    def watch(self, buffer: Buffer, handler: Handler) -> None:
        """Call the handler if the buffer holds a NaN or a huge number."""
        node = Node("buffer", (), buffer.view.dtype, buffer.shape, buffer)
        self._arithmetic(node, buffer.shape, buffer, "watch")
        self.tape.groups[-1].handler = handler

    def _scratch(self, shape: tuple[int, ...], dtype: Any) -> Buffer:
        return self.tiles.scratch(shape, dtype, self.lasting)

    def _found(self, node: Node, shape: tuple[int, ...]) -> Buffer:
        """A new buffer with the values of a node."""
        self._arithmetic(node, shape, out := self._scratch(shape, node.dtype), "store")
        return out

    def _arithmetic(self, root: Node, shape: tuple[int, ...], out: Buffer, end: str) -> None:
        nodes = list(root.walk(self.held.__contains__))
        places = {node: place for place, node in enumerate(nodes)}
        buffers = {
            node: _constant(node) if node.op == "constant" else self.held.get(node, node.datum)
            for node in nodes
            if node in self.held or node.op in ("constant", "buffer")
        }
        operands = [*buffers.values(), out]
        counts, steps = _loops(shape, operands)
        # A stride within a scratch buffer or a constant is the same in all runs, so it is compiled.
        usual = {0, 4, 8, 4 * self.tiles.lanes, 8 * self.tiles.lanes}
        *inner, stride = (step[2] if step[2] in usual else None for step in steps)
        strides = dict(zip(buffers, inner, strict=True))
        program = tuple(
            (_kind(node), node.dtype.char, strides[node])
            if node in buffers
            else (node.op, node.dtype.char, tuple(places[arg] for arg in node.args))
            for node in nodes
        )
        arguments = []
        for one, step in zip(operands, steps, strict=True):
            arguments += [*one.address, *step]
        kernel = compiled(kernels.arithmetic, self.tiles.lanes, program, end, stride)
        self.tape.call(kernel, *arguments, *counts)

    def _sum(self, node: Node) -> Buffer:
        self._arithmetic(
            node.args[0], node.args[0].shape, out := self._scratch((), node.dtype), "sum"
        )
        return out

    def _python(self, node: Node) -> Buffer:
        given = [self._found(arg, node.shape) for arg in node.args]
        out, evaluate = (
            self._scratch(node.shape, node.dtype),
            node.datum(*(one.view for one in given)),
        )

        tiles = self.tiles  # and not self, whose tape would then outlive its use

        def handler(step: int) -> None:
            tiles.tidy(given[0])  # a user's code sees only values of the real paths
            out.view[...] = evaluate()

        self.tape.python(*self.due, handler)
        self.tape.group(*self.due, self.tiles.count)
        return out

    def _stages(self, stages: Sequence[Stage], source: Buffer, dtype: Any, up: bool) -> Buffer:
        """Transform the first axis into a new last one, or if not `up`, the reverse.

        A few lines at a time go through all the stages, so that they stay in the cache.
        """
        rest, row = source.shape[1:] if up else source.shape[:-1], self.tiles.lanes * dtype.itemsize
        lines, passes, longest = math.prod(rest), [], 1
        for stage in stages:
            if isinstance(stage, Butterflies):
                passes.append(partial(self._butterflies, stage, source))
                continue
            (height, width), given = stage.shape, source.view.strides[-2]
            leaves, arrives = up and stage is stages[0], not up and stage is stages[-1]
            target = self._scratch((height, *rest) if arrives else (*rest, height), dtype)
            read = (given * lines, given) if leaves else (given, given * width)
            write = (row * lines, row) if arrives else (row, row * height)
            passes.append(partial(self._product, stage, source, target, read, write))
            source, longest = target, max(longest, height, width)
        count = max(1, _AT_ONCE // (row * longest))
        for first in range(0, lines, count):
            for add in passes:
                add(first, min(count, lines - first))
        return source

    def _from(self, buffer: Buffer, offset: int) -> list[Any]:
        """The address of a buffer, so many bytes on."""
        view, *strides = buffer.address
        return [self.tape._address(view) + offset, *strides]

    def _butterflies(self, stage: Butterflies, buffer: Buffer, first: int, lines: int) -> None:
        dtype, length = buffer.view.dtype, buffer.shape[-1]
        settings = self.tiles.lanes, dtype.char, stage.radix, stage.turns > 1, stage.backward
        outer = lines * length // (2 * stage.radix * stage.turns * stage.inner)
        self.tape.call(
            compiled(transforms.butterflies, *settings),
            *self._from(buffer, first * length * buffer.view.strides[-2]),
            *(
                outer,
                stage.turns,
                stage.inner,
                stage.twiddles.view(float).astype(dtype, copy=False),
            ),
        )

    def _product(
        self,
        stage: Blocks | Bands,
        source: Buffer,
        target: Buffer,
        read: tuple[int, int],
        write: tuple[int, int],
        first: int,
        lines: int,
    ) -> None:
        """`read` and `write` are the strides within a line, and from one line to the next."""
        dtype = target.view.dtype
        settings = self.tiles.lanes, source.view.dtype.char, dtype.char
        places = *self._from(source, first * read[1]), *self._from(target, first * write[1])
        if isinstance(stage, Bands):
            table = stage.arguments(read[0], write[0], dtype)
            return self.tape.call(
                compiled(bands, *settings), *places, read[1], write[1], lines, *table
            )
        rows, offsets, numbers = _table(stage, read[0], write[0], dtype)
        blocks, columns, _ = numbers.shape
        kernel = compiled(transforms.product, *settings, rows, columns if columns <= 4 else None)
        self.tape.call(kernel, *places, read[1], write[1], lines, blocks, columns, offsets, numbers)

    def _rows(self, node: Node, shape: tuple[int, ...]) -> Buffer:
        """The values of a node, in rows that are evenly spaced."""
        if node.op == "buffer":  # only a state comes here as it is
            return node.datum  # type: ignore[no-any-return]
        if node not in self.held:
            self.held[node] = self._found(node, shape)
        return self.held[node]

    def _synthesise(self, node: Node) -> Buffer:
        (y,), modes = node.args, tuple(one.up[0].shape[1] for one in node.datum)
        if (key := _key(node)) not in self._values:
            buffer = self._rows(y, modes)
            for transform in node.datum:
                buffer = self._stages(transform.up, buffer, node.dtype, True)
            self._values[key] = buffer
        return self._values[key]

    def _spent(self, node: Node, shape: tuple[int, ...]) -> Buffer | None:
        """Values of this shape that nothing after this node needs. Their room is in the cache."""
        later = self._root.walk(lambda one: one is node or one in self.held)
        needed = {_key(one) for one in later if one.op == "synthesise"}
        for key, buffer in self._values.items():
            if key not in needed and (buffer.shape, buffer.view.dtype) == (shape, node.dtype):
                return self._values.pop(key)
        return None

    def _analyse(self, node: Node) -> Buffer:
        shape = tuple(len(one.points) for one in node.datum)
        buffer = self._spent(node, shape) or self._scratch(shape, node.dtype)
        self._arithmetic(node.args[0], shape, buffer, "store")
        for transform in reversed(node.datum):
            buffer = self._stages(transform.down, buffer, node.dtype, False)
        return buffer

    def _matrix(self, node: Node) -> Buffer:
        source, out = (
            self._rows(node.args[0], node.args[0].shape),
            self._scratch(node.shape, DOUBLE),
        )
        strides = ((one.view.strides[-2], 0) for one in (source, out))
        self._product(node.datum, source, out, next(strides), next(strides), 0, 1)
        return out

    def _monomials(self, node: Node) -> Buffer:
        source, out = (
            self._found(node.args[0], node.args[0].shape),
            self._scratch(node.shape, DOUBLE),
        )
        offsets = np.stack(node.datum, 1)[1:].astype(np.int64) * out.view.strides[-2]
        kernel = compiled(kernels._monomials, self.tiles.lanes)
        self.tape.call(kernel, *source.address, *out.address, len(offsets), offsets)
        return out

    def _peak(self, node: Node) -> Buffer:
        shape, directions = node.datum
        source, out = self._rows(node.args[0], shape), self._scratch((), DOUBLE)
        kernel = compiled(kernels._peak, self.tiles.lanes, directions)
        self.tape.call(kernel, *source.address, *out.address, math.prod(shape), shape[0])
        return out


BARRIERS: dict[str, Callable[[Writer, Node], Buffer]] = {
    "sum": Writer._sum,
    "python": Writer._python,
    "synthesise": Writer._synthesise,
    "analyse": Writer._analyse,
    "product": Writer._matrix,
    "monomials": Writer._monomials,
    "peak": Writer._peak,
}
