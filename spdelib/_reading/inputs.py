"""Read and check numbers, lists and names. Every route into the library passes through here."""

from __future__ import annotations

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
    """A default that can be told from the same number given."""


def in_library(frame: Any) -> bool:
    return bool(frame.f_globals.get("__name__", "").startswith("spdelib."))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn in the name of the nearest caller outside the library."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and in_library(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def symbolic(name: str, value: Any, variables: Sequence[str] = ()) -> Any:
    """A SymPy expression as the text of a formula, and anything else as it is."""
    sympy = sys.modules.get("sympy")
    if sympy is None or not isinstance(value, sympy.Basic):
        return value
    if isinstance(value, sympy.Lambda) and len(value.variables) <= len(variables):
        value = value(*sympy.symbols(list(variables[: len(value.variables)])))
    for symbol in map(str, value.free_symbols):  # one named e or pi must not pass for a constant
        if ALIASES.get(symbol, symbol) not in variables:
            advice = f"; the variables are {', '.join(variables)}" if variables else ""
            raise ValueError(f"{name} = {shown(value)} needs a value for {symbol}{advice}")
    return sympy.sstr(value.xreplace({x: sympy.Float(x, 17) for x in value.atoms(sympy.Float)}))


def number(name: str, value: Any) -> float:
    """A finite real number."""
    value = symbolic(name, value)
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
            simple = float(Fraction(result).limit_denominator(10**digits))
            if type(value)(simple) == value:
                return simple
    return result


def positive(name: str, value: Any) -> float:
    """A number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} = {shown(value)} must be greater than 0")
    return result


def nonnegative(name: str, value: Any) -> float:
    """A number from zero up."""
    result = number(name, value)
    if result < 0:
        raise ValueError(f"{name} = {shown(value)} must be 0 or more")
    return result


def count(name: str, value: Any, least: int = 1, most: int = MAX_COUNT) -> int:
    """A whole number in a range. Round-off is forgiven, as in np.geomspace(2, 64, 6)."""
    result = number(name, value)
    if (
        abs(result - round(result)) > min(1e-13 * result, 1e-4)
        or not least <= round(result) <= most
    ):
        raise ValueError(f"{name} = {shown(value)} must be a whole number from {least} to {most:,}")
    return round(result)


def seed(name: str, value: Any) -> int:
    """A seed. Integers and strings of digits keep all of their digits."""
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
    """True or false, also as the words that papermill and YAML pass on."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"{name} = {shown(value)} must be true or false")
    return word in ("true", "yes", "on", "1")


def nearest(word: str, names: Collection[str]) -> str:
    """Advice for a name that is not among `names`."""
    lower = {name.lower(): name for name in names if name != word}
    near = difflib.get_close_matches(word.lower(), lower, n=1, cutoff=0.5)
    return (f"did you mean {lower[near[0]]}? " if near else "") + f"Choose from {', '.join(names)}"


def choice(name: str, value: Any, names: Collection[str]) -> str:
    """The one of `names` that is meant, in any letter case."""
    if not isinstance(value, str):
        raise TypeError(f"{name} = {shown(value)} must be one of {', '.join(names)}")
    word = value.strip()
    for known in (value, word, word.lower(), *names):  # names may differ in their case alone
        if known in names and known.strip().lower() == word.lower():
            return known
    raise ValueError(f"{name} = {shown(value)} is not known: {nearest(word, names)}")


def split(text: str) -> list[str]:
    """The items of a typed list: "[2, 4]", "2,4", "2; 4" or "2 4"."""
    text = text.strip()
    if text[:1] + text[-1:] in ("[]", "{}") or re.fullmatch(r"\([^()]*\)", text):
        text = text[1:-1].strip()
    if ";" in text or "," in text:
        separator = ";" if ";" in text else ","
        return text.removesuffix(separator).split(separator)
    return re.sub(r"\s*([*/^×·])\s*", r"\1", text).split()


def several(name: str, value: Any, read: Callable[[str, Any], Item]) -> list[Item]:
    """A list of distinct items; a single item gives a list of one."""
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
    """How often `step` goes into `span`. Only the round-off of the division is forgiven."""
    ratio = span / step
    pair = f"{span_name} = {span:.15g} and {step_name} = {step:.15g}"
    if ratio > MAX_STEPS:
        raise ValueError(f"{pair} give {ratio:.3g} steps; the limit is {MAX_STEPS:.0e}")
    if round(ratio) < 1 or abs(ratio - round(ratio)) > 1e-13 * ratio:
        above = max(1, math.ceil(ratio))
        raise ValueError(
            f"{pair} do not fit: {span_name} must be a whole multiple of {step_name}. "
            f"Use {span_name} = {above * step:.15g} or {step_name} = {span / above:.15g}"
        )
    return round(ratio)


def at_most(name: str, value: float, limit_name: str, limit: float) -> None:
    """Refuse a value beyond another parameter."""
    if value > limit:
        raise ValueError(
            f"{name} = {value:g} exceeds {limit_name} = {limit:g}. "
            f"Use {name} <= {limit:g} or {limit_name} >= {value:g}"
        )


def require_memory(what: str, size: float, cure: str) -> None:
    """Refuse a request for `size` bytes, before anything is allocated, if it is too large."""
    setting = "SPDELIB_MAX_GB"
    limit = positive(setting, os.environ.get(setting, MAX_GIGABYTES))
    if size > limit * 1e9:
        raise ValueError(
            f"{what} would need about {size / 1e9:.3g} GB of memory and the limit is {limit:g} GB. "
            f"{cure}, or raise the environment variable {setting}"
        )
