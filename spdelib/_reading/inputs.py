"""Read and check the numbers, lists and names that a user gives, by any route into the library.

A reader such as `number(name, value)` returns the value in a standard form, or raises an error
that quotes the parameter's `name`. A number may also be given as text, such as "2^-6".
"""

import difflib
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from .formula import Formula
from .grammar import shown
from .refusals import in_library as in_library
from .typography import ALIASES

MAX_COUNT = 10**9
MAX_STEPS = 10**11
MAX_ITEMS = 10_000
MAX_GIGABYTES = 4.0

Number = float | str
"""A number, or text such as "2^-6"."""
Numbers = Number | Iterable[Number]
"""A list of numbers, one number, or text such as "2, 4, 8"."""
Item = TypeVar("Item")


class Default(int):
    """A default value that `isinstance` can tell from the same number passed by the user."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the nearest caller outside the library."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and in_library(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def sympy_as_text(name: str, value: Any, variables: Sequence[str] = ()) -> Any:
    """Return a SymPy expression as the text of a formula, and any other value unchanged."""
    sympy = sys.modules.get("sympy")
    if sympy is None or not isinstance(value, sympy.Basic):
        return value
    if isinstance(value, sympy.Lambda) and len(value.variables) <= len(variables):
        value = value(*sympy.symbols(list(variables[: len(value.variables)])))
    # In the text, a free symbol named e or pi would be mistaken for the constant.
    for symbol in map(str, value.free_symbols):
        if ALIASES.get(symbol, symbol) not in variables:
            advice = f"; the variables are {', '.join(variables)}" if variables else ""
            raise ValueError(f"{name} = {shown(value)} needs a value for {symbol}{advice}")
    return sympy.sstr(value.xreplace({x: sympy.Float(x, 17) for x in value.atoms(sympy.Float)}))


def number(name: str, value: Any) -> float:
    """Return the value as a finite float."""
    value = sympy_as_text(name, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, str):
        return float(Formula(name, value).program[0])
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise TypeError(f"{name} = {shown(value)} must be a number, or text such as '2^-6'")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ValueError(f"{name} = {shown(value)} must be a finite number")
    if isinstance(value, np.float32 | np.float16):  # float32(0.02) stands for 1/50
        for digits in range(1, 16):
            fraction = float(Fraction(result).limit_denominator(10**digits))
            if type(value)(fraction) == value:
                return fraction
    return result


def positive(name: str, value: Any) -> float:
    """Return the value as a float greater than 0."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} = {shown(value)} must be greater than 0")
    return result


def nonnegative(name: str, value: Any) -> float:
    """Return the value as a float that is at least 0."""
    result = number(name, value)
    if result < 0:
        raise ValueError(f"{name} = {shown(value)} must be 0 or more")
    return result


def count(name: str, value: Any, least: int = 1, most: int = MAX_COUNT) -> int:
    """Return the value as an integer from `least` to `most`.

    Round-off is tolerated, such as that in the entries of np.geomspace(2, 64, 6).
    """
    result = number(name, value)
    tolerance = min(1e-13 * result, 1e-4)
    if abs(result - round(result)) > tolerance or not least <= round(result) <= most:
        raise ValueError(f"{name} = {shown(value)} must be a whole number from {least} to {most:,}")
    return round(result)


def seed(name: str, value: Any) -> int:
    """Return a seed. Integers and strings of digits are not rounded to floating point."""
    if value is None or type(value).__module__.startswith(("numpy.random", "random")):
        source = "rng" if isinstance(value, np.random.Generator) else "np.random.default_rng()"
        raise TypeError(
            f"{name} = {shown(value)} cannot be recorded or shared among workers. Write "
            f"{name}=0, or for fresh noise {name}=int({source}.integers(2**63)) and keep that"
        )
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,70}\s*", value):
        return int(value)
    if isinstance(value, numbers.Integral) and number(name, value) >= 0:
        return int(value)
    return count(name, value, 0, 2**53 - 1)


def flag(name: str, value: Any) -> bool:
    """Return True or False. The words that papermill and YAML pass on are accepted too."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"{name} = {shown(value)} must be true or false")
    return word in ("true", "yes", "on", "1")


def suggest_name(word: str, names: Collection[str]) -> str:
    """Return advice for an unknown word: the closest of `names`, if any, and a list of them all."""
    lower = {name.lower(): name for name in names if name != word}
    matches = difflib.get_close_matches(word.lower(), lower, n=1, cutoff=0.5)
    hint = f"did you mean {lower[matches[0]]}? " if matches else ""
    return f"{hint}Choose from {', '.join(names)}"


def choice(name: str, value: Any, names: Collection[str]) -> str:
    """Return the entry of `names` that the value spells, ignoring case and surrounding spaces."""
    if not isinstance(value, str):
        raise TypeError(f"{name} = {shown(value)} must be one of {', '.join(names)}")
    word = value.strip()
    for known in (value, word, word.lower(), *names):  # an exact match takes precedence
        if known in names and known.strip().lower() == word.lower():
            return known
    raise ValueError(f"{name} = {shown(value)} is not known: {suggest_name(word, names)}")


def split(text: str) -> list[str]:
    """Return the items of a list that is given as text: "[2, 4]", "2,4", "2; 4" or "2 4"."""
    text = text.strip()
    if text[:1] + text[-1:] in ("[]", "{}") or re.fullmatch(r"\([^()]*\)", text):
        text = text[1:-1].strip()
    if ";" in text or "," in text:
        separator = ";" if ";" in text else ","
        return text.removesuffix(separator).split(separator)
    return re.sub(r"\s*([*/^×·])\s*", r"\1", text).split()


def several(name: str, value: Any, read: Callable[[str, Any], Item]) -> list[Item]:
    """Return a list of distinct items, each read by `read`. A single item gives a list of one."""
    if isinstance(value, str):
        items = split(value)
    elif isinstance(value, Mapping | bytes):
        raise TypeError(f"{name} = {shown(value)} must be a list such as [2, 4, 8]")
    elif isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0:
        items = [item for _, item in zip(range(MAX_ITEMS + 1), value, strict=False)]
    else:
        items = [value]
    if not 0 < len(items) <= MAX_ITEMS:
        raise ValueError(f"{name} = {shown(value)} must hold from 1 to {MAX_ITEMS:,} items")
    try:
        result = [read(name, item) for item in items]
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error} (in the list {shown(value)})") from None
    if len(set(result)) < len(result):
        raise ValueError(f"{name} = {shown(value)} repeats an item; give each once")
    return result


def steps(span_name: str, span: float, step_name: str, step: float) -> int:
    """Return span/step, and raise ValueError unless it is a positive integer up to round-off."""
    ratio = span / step
    pair = f"{span_name} = {span:.15g} and {step_name} = {step:.15g}"
    if ratio > MAX_STEPS:
        raise ValueError(f"{pair} give {ratio:.3g} steps; the limit is {MAX_STEPS:.0e}")
    if round(ratio) < 1 or abs(ratio - round(ratio)) > 1e-13 * ratio:
        rounded_up = max(1, math.ceil(ratio))
        raise ValueError(
            f"{pair} do not fit: {span_name} must be a whole multiple of {step_name}. "
            f"Use {span_name} = {rounded_up * step:.15g} or {step_name} = {span / rounded_up:.15g}"
        )
    return round(ratio)


def as_decimal(time: float) -> float:
    """Remove the round-off from a computed time that is a short decimal, such as 6 * 0.1."""
    decimal = float(f"{time:.10g}")
    return decimal if math.isclose(decimal, time, rel_tol=1e-15) else time


def at_most(name: str, value: float, limit_name: str, limit: float) -> None:
    """Raise ValueError if the parameter `name` exceeds the parameter `limit_name`."""
    if value > limit:
        raise ValueError(
            f"{name} = {value:g} exceeds {limit_name} = {limit:g}. "
            f"Use {name} <= {limit:g} or {limit_name} >= {value:g}"
        )


def require_memory(what: str, size: float, remedy: str) -> None:
    """Raise ValueError if `size` bytes exceed the memory limit. Call this before allocating them.

    The message says that `what` needs the memory, and recommends `remedy`.
    """
    # JupyterHub, and so Binder, kills a kernel that takes more than MEM_LIMIT bytes. Saved paths
    # are held more than twice while they are made, so a call may ask for a third of that.
    setting, container = "SPDELIB_MAX_GB", os.environ.get("MEM_LIMIT", "")
    third = int(container) / 3e9 if container.isdecimal() and int(container) else math.inf
    limit = positive(setting, os.environ.get(setting, min(MAX_GIGABYTES, third)))
    if size > limit * 1e9:
        share = ", a third of this container's" if limit == third else ""
        raise ValueError(
            f"{what} would need about {size / 1e9:.3g} GB of memory and the limit is "
            f"{limit:.3g} GB{share}. {remedy}, or raise the environment variable {setting}"
        )
