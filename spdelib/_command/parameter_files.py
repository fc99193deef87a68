"""Read a YAML or JSON parameter file, in whatever encoding it was saved.

Format 1 is a mapping. A key is a parameter, or a notebook's name with a mapping of parameters
for that notebook alone. The key `format` is optional.
"""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import yaml

from .._reading import inputs

FORMAT = 1
MAX_BYTES = 1_000_000
_COMMENT = re.compile(r'("(?:\\.|[^"\\\n])*")|//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


def _unique(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str) or key.strip() in result:
            raise ValueError(f"{key!r} is given twice or is not a name; give each parameter once")
        result[key.strip()] = value
    return result


class _Loader(yaml.BaseLoader):
    """Leaves every value as text, so that YAML cannot take 010 for 8 or 1:30 for 90."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        return _unique(self.construct_pairs(node, deep=True))

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            self.aliases = getattr(self, "aliases", 0) + 1
            if self.aliases > 20:  # nested aliases can stand for billions of items
                raise ValueError("it has more than 20 aliases; write the values out")
        return super().compose_node(parent, index)


def _parse(text: str) -> Any:
    bare = _COMMENT.sub(lambda match: match[1] or " ", text)
    try:
        return json.loads(bare, object_pairs_hook=_unique)
    except json.JSONDecodeError:
        text = bare if bare.lstrip().startswith("{") else text
        return yaml.load(text.expandtabs(4), _Loader)


def load(path: Path) -> dict[str, Any]:
    """The mapping in the file, with its values not yet interpreted."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise ValueError(f"it is larger than {MAX_BYTES:,} bytes")
        # A byte of a legacy code page is harmless in a comment, and refused in a name or a value.
        text = raw.decode(json.detect_encoding(raw), "replace").lstrip("\ufeff").rstrip("\x1a")
        content = _parse(re.sub(r"\r\n?", "\n", text).replace("\xa0", " "))
        if not isinstance(content, dict):
            raise ValueError("it must hold lines such as 'samples: 100', or a JSON object")
        if (version := inputs.count("format", content.pop("format", FORMAT))) != FORMAT:
            raise ValueError(f"it has format {version}, and this spdelib reads format {FORMAT}")
        return dict(content)
    except (OSError, TypeError, ValueError, RecursionError, yaml.YAMLError) as error:
        raise ValueError(f"cannot read the parameter file {path}: {error}") from None
