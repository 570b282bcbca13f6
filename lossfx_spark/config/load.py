"""From a YAML file to a validated `Config`, with every problem reported at once."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from lossfx_spark.config.root import Config
from lossfx_spark.errors import LossfxError, did_you_mean


def load_config(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and validate a config. `overrides` maps dotted keys such as `sources.0.path` to new values."""
    path = Path(path)
    try:
        settings = parse_yaml(path.read_bytes(), str(path))
    except OSError as error:
        fix = "Give the path of a YAML file; `lossfx init TAPE` drafts one."
        raise LossfxError(f"Cannot read the config {path}: {error.strerror}. {fix}") from None
    if not isinstance(settings, dict):
        raise LossfxError(f"{path} is not a config. It should hold keys, starting with `warehouse: FOLDER`.")
    for key, value in (overrides or {}).items():
        _override(settings, key, value)
    return build_config(settings, path.absolute().parent)


def build_config(settings: Mapping[str, Any], folder: Path) -> Config:
    problems: list[str] = []
    expanded = _expand_environment(dict(settings), problems)
    try:
        config = Config.model_validate(expanded, context={"folder": str(folder)})
    except ValidationError as error:
        problems += [_explain(details) for details in error.errors()]
    if problems:
        raise LossfxError(*dict.fromkeys(problems))
    return config


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        # YAML would silently keep the last of two equal keys.
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is given twice", key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str | bytes, origin: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        fix = "Check the indentation, and put quotes round text that holds `: `, `*`, `{` or `#`."
        raise LossfxError(f"{origin}{line} is not valid YAML: {error.problem}. {fix}") from None
    except yaml.YAMLError:
        raise LossfxError(f"{origin} is not UTF-8 text. Save it as UTF-8.") from None
    except ValueError as error:
        raise LossfxError(f"{origin} holds an impossible date: {error}. Write months as YYYY-MM.") from None


def _override(settings: dict[str, Any], key: str, value: Any) -> None:
    node: Any = settings
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    while True:
        part: Any = parts.pop(0)
        if isinstance(node, list):
            if not part.isdigit() or int(part) >= len(node):
                raise LossfxError(f"Cannot set {key}: {part!r} should be a position from 0 to {len(node) - 1}.")
            part = int(part)
        elif not isinstance(node, dict):
            raise LossfxError(f"Cannot set {key}: {part!r} is under a single value. Set that value instead.")
        elif node is _spark_options(settings):
            part, parts = ".".join([part, *parts]), []  # Spark's own names have dots in them
        if not parts:
            node[part] = value
            return
        if isinstance(node, dict) and node.get(part) is None:
            node[part] = {}
        node = node[part]


def _spark_options(settings: dict[str, Any]) -> Any:
    spark = settings.get("spark")
    return spark.get("options") if isinstance(spark, dict) else None


def _expand_environment(value: Any, problems: list[str]) -> Any:
    def variable(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            problems.append(f"The config uses {match[0]}, which is not set. Run `export {match[1]}=...` first.")
        return os.environ.get(match[1], match[0])

    if isinstance(value, dict):
        return {key: _expand_environment(item, problems) for key, item in value.items()}
    if isinstance(value, list):
        return [_expand_environment(item, problems) for item in value]
    return re.sub(r"\$\{(\w+)\}", variable, value) if isinstance(value, str) else value


def _explain(error: ErrorDetails) -> str:
    key = ".".join(map(str, error["loc"])) or "config"
    found, kind, context = error["input"], error["type"], error.get("ctx", {})
    if kind == "extra_forbidden":
        return f"{key}: unknown key. {found}"
    if kind == "missing":
        return f"{key}: this key is required. Add it."
    if kind == "union_tag_not_found":
        return f"{key}: the key {context['discriminator']} is required. Add it."
    if kind in ("literal_error", "union_tag_invalid"):
        word = str(context.get("tag", found))
        choices = re.findall(r"'([^']*)'", context.get("expected") or context["expected_tags"])
        if choices:
            return f"{key}: {word!r} is not allowed here. {did_you_mean(word, choices)}"
    if kind == "value_error":
        return f"{key}: {context['error']}"
    if kind == "model_type":
        return f"{key}: should hold keys and values, but found {found!r}."
    return f"{key}: {error['msg'].removeprefix('Input ')}, but found {found!r}."
