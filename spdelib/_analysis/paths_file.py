"""The file in which paths are saved.

Format 1: a NumPy .npz archive, with no pickles. "kind" is the text "spdelib paths", and "format"
the version. "times", "coefficients" and, if it was saved, "noise" are float64 arrays. "domain" is
JSON with the dim, diffusion, length and boundary. "problem" is JSON with all arguments of the
Problem, or null if one was a callable. "digest" is the SHA-256 of the others, as in a checkpoint.
"""

from __future__ import annotations

import io
import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._engine.storage import files
from .._engine.storage.checkpoint import digest_of
from .._equation.problem import Problem
from .._reading import inputs
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .._reading.grammar import shown

KIND, FORMAT = "spdelib paths", 1
_DOMAIN = ("dim", "diffusion", "length", "boundary")


def _path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike) or not str(given).strip():
        raise TypeError(f"path = {shown(given)} must name a file, such as 'run.npz'")
    path = Path(given).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file, such as 'run.npz'")
    return path


def _plain(part: Any) -> Any:
    """A formula or an array, for JSON."""
    return part.text if isinstance(part, Formula) else part.tolist()


def write(path: Any, arrays: dict[str, Any], p: Problem, whole: bool) -> None:
    """`whole` says that p is the problem, and not only its domain."""
    path, buffer = _path(path), io.BytesIO()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path} cannot be written, as there is no folder {path.parent}")
    typed = whole and not any(isinstance(part, Pointwise) for part in vars(p).values())
    content: dict[str, Any] = {
        "kind": np.array(KIND),
        "format": np.array(FORMAT),
        "domain": np.array(json.dumps({name: getattr(p, name) for name in _DOMAIN})),
        "problem": np.array(json.dumps(vars(p) if typed else None, default=_plain)),
        **{name: np.asarray(a, float) for name, a in arrays.items() if a is not None},
    }
    np.savez(buffer, **content, digest=np.array(digest_of(content)))
    files.write(path, buffer.getvalue())


def _damaged(path: Path, cause: Any) -> ValueError:
    cause = str(cause) or type(cause).__name__
    return ValueError(f"{path} is damaged ({cause}). Copy it again, or repeat the run")


def _opened(path: Path) -> dict[str, np.ndarray]:
    """The arrays of a file that is ours, whole, and of a format that we know."""
    foreign = ValueError(f"{path} is not a file of paths, which Paths.save writes")
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise foreign if file.tell() == 4 else _damaged(path, "it is all but empty")
        file.seek(0)
        try:
            archive = np.load(file, allow_pickle=False)
            ours = {"kind", "format"} <= set(archive) and str(archive["kind"]) == KIND
            version = int(archive["format"]) if ours else 0
        except Exception as error:  # zipfile and NumPy raise many kinds on damaged bytes
            raise _damaged(path, error) from None
        if not ours:
            raise foreign
        if version > FORMAT:
            raise ValueError(
                f"{path} has format {version} and this spdelib reads up to {FORMAT}. "
                "Upgrade spdelib"
            )
        entries = zipfile.ZipFile(file).infolist()
        if any(not one.compress_type and one.file_size != one.compress_size for one in entries):
            raise _damaged(path, "the sizes in its index do not fit")
        size = sum(one.file_size for one in entries)
        inputs.require_memory(f"loading {path}", size, "Save fewer times")
        try:
            content = dict(archive)
            if str(content.pop("digest", "")) != digest_of(content):
                raise ValueError("its contents do not match its digest")
        except Exception as error:
            raise _damaged(path, error) from None
    return content


def read(given: Any) -> tuple[dict[str, np.ndarray], Problem, Problem | None]:
    """The arrays, a problem with the domain alone, and the whole problem if it was saved."""
    content = _opened(path := _path(given))
    try:
        domain, arguments = (json.loads(str(content[name])) for name in ("domain", "problem"))
        with warnings.catch_warnings(action="ignore"):  # they were given when it was first typed
            problems = Problem(q=0, **domain), None if arguments is None else Problem(**arguments)
        times, y = content["times"], content["coefficients"]
        shape = (*times.shape, y.shape[1], *[y.shape[2]] * problems[0].dim)
        if y.shape != shape or content.get("noise", y).shape != shape:
            raise ValueError("the shapes of its arrays do not fit")
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise _damaged(path, error) from None
    return content, *problems
