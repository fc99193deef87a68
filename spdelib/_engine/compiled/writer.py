"""Turn a trace into calls of kernels, and add those to a schedule.

Pointwise operations can share one loop, with their intermediate values in the processor's
registers. A *barrier* is any other operation, such as a transform, a sum or a call of Python. It
needs all of its input first, and writes its result to a buffer. So the trace is cut at its
barriers, and the arithmetic between them becomes one pass over a tile.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import arithmetic, transforms
from .jit import compiled
from .schedule import Buffer, Handler, Schedule, Tiles
from .symbols import DOUBLE, Node
from .transforms import Bands, Blocks, Butterflies, Stage

_BYTES_AT_ONCE = 2**17  # Grid lines of this total size go through a transform together.

_Lines = tuple[Buffer, int, int]
"""A buffer of grid lines, with its strides in bytes within a line and from one line to the next."""


def _loops(shape: tuple[int, ...], buffers: list[Buffer]) -> tuple[list[int], list[list[int]]]:
    """Return the counts of three nested loops over a shape, and each buffer's strides in them.

    Axes are merged into the innermost loop as far as all buffers allow. A buffer has the stride 0
    along an axis over which it is broadcast.
    """
    counts, strides = [1] * (3 - len(shape)) + list(shape), []
    for buffer in buffers:
        pairs = zip(buffer.shape, buffer.view.strides[1:], strict=False)
        strides.append([0] * (3 - len(buffer.shape)) + [step * (size > 1) for size, step in pairs])
    for axis in (1, 0):
        if counts[axis] > 1 and any(step[axis] != step[2] * counts[2] for step in strides):
            break
        counts[2], counts[axis] = counts[2] * counts[axis], 1
    return counts, strides


def _fold_constants(node: Node) -> None:
    """Replace an operation on constants, such as a function of the position, by its result."""
    if node.args and all(arg.op == "constant" for arg in node.args):
        given = [arg.datum for arg in node.args]
        with np.errstate(all="ignore"):
            value = given[0] if node.op == "cast" else getattr(np, node.op)(*given)
        node.op, node.args, node.datum = "constant", (), np.array(value, node.dtype)


def _read_kind(node: Node) -> str:
    """Return how a node is read from its buffer, in the words of `arithmetic.pointwise`."""
    if node.op == "constant":
        return "row" if node.shape else "number"
    return "vector" if node.shape else "sample"


def _synthesis_key(node: Node) -> tuple[Any, ...]:
    """Return a key that is equal for two "synthesise" nodes with the same input and transforms."""
    return (*node.args, node.dtype, *node.datum)


class Writer:
    """Adds calls of kernels to a schedule. They run at the steps first, first + period, ..."""

    def __init__(self, schedule: Schedule, tiles: Tiles, first: int, period: int) -> None:
        self.schedule, self.tiles, self.due = schedule, tiles, (first, period)
        self.computed: dict[Node, Buffer] = {}  #: The nodes whose values are already in a buffer.
        self._grid_values: dict[tuple[Any, ...], Buffer] = {}  # Thus f and g share the values of u.
        #: Whether each tile needs buffers of its own, as a call of Python takes all tiles at once.
        self.lasting = False
        schedule.group(*self.due, tiles.count)

    def store(self, node: Node, target: Buffer, fused: bool = False) -> None:
        """Add the calls that compute a node and store it in `target`.

        With `fused`, the last pass may round a*b + c only once. That is for a last pass which holds
        no arithmetic of the user's.
        """
        self._root, nodes = node, list(node.walk())
        self.lasting |= any(each.op == "python" for each in nodes)
        for each in nodes:
            if each.op not in BARRIERS:
                _fold_constants(each)
            elif each not in self.computed:
                self.computed[each] = BARRIERS[each.op](self, each)
        self._pass(node.cast(target.view.dtype), target.shape, target, "fuse" if fused else "store")

    def watch(self, buffer: Buffer, handler: Handler) -> None:
        """Have the handler called if, in some lane, the sum over the buffer is NaN or huge."""
        node = Node("buffer", (), buffer.view.dtype, buffer.shape, buffer)
        self._pass(node, buffer.shape, buffer, "watch")
        self.schedule.groups[-1].handler = handler

    def _scratch(self, shape: tuple[int, ...], dtype: Any) -> Buffer:
        return self.tiles.scratch(shape, dtype, self.lasting)

    def _call(self, write: Callable[..., None], settings: Sequence[Any], *arguments: Any) -> None:
        """Add a call of the kernel that `write` makes for these tiles and settings."""
        self.schedule.call(compiled(write, self.tiles.lanes, *settings), *arguments)

    def _pass(self, root: Node, shape: tuple[int, ...], out: Buffer, end: str = "store") -> Buffer:
        """Add one pointwise kernel that computes `root` from what is in buffers. Return `out`."""
        nodes = list(root.walk(lambda node: node in self.computed))
        places, buffers = {node: place for place, node in enumerate(nodes)}, {}
        for node in nodes:
            if node.op == "constant":
                buffers[node] = Buffer(node.datum.reshape(1, *node.shape, 1))
            elif node.op == "buffer" or node in self.computed:
                buffers[node] = self.computed.get(node, node.datum)
        operands = [*buffers.values(), out]
        counts, strides = _loops(shape, operands)
        # The innermost stride of a scratch buffer or a constant is the same in all runs, so it is
        # built into the kernel. Any other stride is an argument.
        usual = {0, 4, 8, 4 * self.tiles.lanes, 8 * self.tiles.lanes}
        *inner, out_stride = (step[2] if step[2] in usual else None for step in strides)
        built_in = dict(zip(buffers, inner, strict=True))
        program = tuple(
            (_read_kind(node), node.dtype.char, built_in[node])
            if node in buffers
            else (node.op, node.dtype.char, tuple(places[arg] for arg in node.args))
            for node in nodes
        )
        arguments = []
        for buffer, steps in zip(operands, strides, strict=True):
            arguments += [*buffer.address, *steps]
        self._call(arithmetic.pointwise, (program, end, out_stride), *arguments, *counts)
        return out

    def _in_new_buffer(self, node: Node, shape: tuple[int, ...]) -> Buffer:
        return self._pass(node, shape, self._scratch(shape, node.dtype))

    def _in_buffer(self, node: Node, shape: tuple[int, ...]) -> Buffer:
        """Return a buffer with the values of a node in evenly spaced rows. Fill one if need be."""
        if node.op == "buffer":  # Only a state gets here without any arithmetic done to it.
            return node.datum
        if node not in self.computed:
            self.computed[node] = self._in_new_buffer(node, shape)
        return self.computed[node]

    def _transform(self, stages: Sequence[Stage], source: Buffer, dtype: Any, up: bool) -> Buffer:
        """Transform along the first axis, which becomes the last. If not `up`, do the reverse.

        Doing so once for each direction transforms all axes, and restores their order. A few grid
        lines at a time go through all the stages, so that they stay in the cache.
        """
        others = source.shape[1:] if up else source.shape[:-1]
        lines, row, adders, longest = math.prod(others), self.tiles.lanes * dtype.itemsize, [], 1
        for stage in stages:
            if isinstance(stage, Butterflies):
                adders.append(functools.partial(self._butterflies, stage, source))
                continue
            (height, width), step = stage.shape, source.view.strides[-2]
            # Between two stages, the axis that is being transformed is always the last.
            from_first, to_first = up and stage is stages[0], not up and stage is stages[-1]
            target = self._scratch((height, *others) if to_first else (*others, height), dtype)
            read = (source, step * lines, step) if from_first else (source, step, step * width)
            write = (target, row * lines, row) if to_first else (target, row, row * height)
            adders.append(functools.partial(self._multiply, stage, read, write))
            source, longest = target, max(longest, height, width)
        count = max(1, _BYTES_AT_ONCE // (row * longest))
        for first in range(0, lines, count):
            for add in adders:
                add(first, min(count, lines - first))
        return source

    def _address(self, buffer: Buffer, offset: int) -> list[Any]:
        """Return `buffer.address`, moved on by so many bytes."""
        return [self.schedule.address(buffer.view) + offset, *buffer.address[1:]]

    def _butterflies(self, stage: Butterflies, buffer: Buffer, first: int, count: int) -> None:
        """Add a stage of butterflies, in place, for `count` grid lines from the line `first` on."""
        dtype, length = buffer.view.dtype, buffer.shape[-1]
        settings = dtype.char, stage.radix, stage.turns > 1, stage.backward
        start = self._address(buffer, first * length * buffer.view.strides[-2])
        outer = count * length // (2 * stage.radix * stage.turns * stage.inner)
        table = stage.turns, stage.inner, stage.twiddles.view(float).astype(dtype, copy=False)
        self._call(transforms.butterflies, settings, *start, outer, *table)

    def _multiply(
        self, stage: Blocks | Bands, read: _Lines, write: _Lines, first: int, count: int
    ) -> None:
        """Add the product with a sparse matrix, for `count` grid lines from the line `first` on."""
        (source, source_row, source_line), (target, target_row, target_line) = read, write
        dtype = target.view.dtype
        kernel, settings, table = stage.kernel_and_table(source_row, target_row, dtype)
        starts = [x for part, _, line in (read, write) for x in self._address(part, first * line)]
        types = source.view.dtype.char, dtype.char
        self._call(kernel, (*types, *settings), *starts, source_line, target_line, count, *table)

    # Each method below adds the calls for one kind of barrier, and returns its result's buffer.

    def _sum(self, node: Node) -> Buffer:
        return self._pass(node.args[0], node.args[0].shape, self._scratch((), node.dtype), "sum")

    def _python(self, node: Node) -> Buffer:
        inputs = [self._in_new_buffer(arg, node.shape) for arg in node.args]
        evaluate = node.datum(*(buffer.view for buffer in inputs))
        # The handler must not refer to self: that cycle would keep the schedule alive after use.
        out, tiles = self._scratch(node.shape, node.dtype), self.tiles

        def handler(step: int) -> None:
            tiles.reset_spare_lanes(inputs[0])  # A user's code sees only values of the real paths.
            out.view[...] = evaluate()

        self.schedule.python(*self.due, handler)
        self.schedule.group(*self.due, tiles.count)
        return out

    def _synthesise(self, node: Node) -> Buffer:
        (y,), modes = node.args, tuple(transform.up[0].shape[1] for transform in node.datum)
        if (key := _synthesis_key(node)) not in self._grid_values:
            buffer = self._in_buffer(y, modes)
            for transform in node.datum:
                buffer = self._transform(transform.up, buffer, node.dtype, True)
            self._grid_values[key] = buffer
        return self._grid_values[key]

    def _reusable(self, node: Node, shape: tuple[int, ...]) -> Buffer:
        """Return a buffer for the grid values that this node analyses.

        If possible it is that of grid values which no later node needs, as it is in the cache.
        """
        later = self._root.walk(lambda other: other is node or other in self.computed)
        needed = {_synthesis_key(other) for other in later if other.op == "synthesise"}
        for key, buffer in self._grid_values.items():
            if key not in needed and (buffer.shape, buffer.view.dtype) == (shape, node.dtype):
                return self._grid_values.pop(key)
        return self._scratch(shape, node.dtype)

    def _analyse(self, node: Node) -> Buffer:
        shape = tuple(len(transform.points) for transform in node.datum)
        buffer = self._pass(node.args[0], shape, self._reusable(node, shape))
        for transform in reversed(node.datum):
            buffer = self._transform(transform.down, buffer, node.dtype, False)
        return buffer

    def _product(self, node: Node) -> Buffer:
        source = self._in_buffer(node.args[0], node.args[0].shape)
        out = self._scratch(node.shape, DOUBLE)
        read, write = ((buffer, buffer.view.strides[-2], 0) for buffer in (source, out))
        self._multiply(node.datum, read, write, 0, 1)
        return out

    def _monomials(self, node: Node) -> Buffer:
        source = self._in_new_buffer(node.args[0], node.args[0].shape)
        out = self._scratch(node.shape, DOUBLE)
        offsets = np.stack(node.datum, 1)[1:].astype(np.int64) * out.view.strides[-2]
        self._call(arithmetic.monomials, (), *source.address, *out.address, len(offsets), offsets)
        return out

    def _peak(self, node: Node) -> Buffer:
        shape, directions = node.datum
        source, out = self._in_buffer(node.args[0], shape), self._scratch((), DOUBLE)
        sizes = math.prod(shape), shape[0]
        self._call(arithmetic.peak, (directions,), *source.address, *out.address, *sizes)
        return out


#: For each operation that is not pointwise, the method that writes it.
BARRIERS: dict[str, Callable[[Writer, Node], Buffer]] = {
    op: getattr(Writer, f"_{op}")
    for op in ("sum", "python", "synthesise", "analyse", "product", "monomials", "peak")
}
