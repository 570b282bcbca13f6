"""The versions of code and config that a result is tied to."""

from __future__ import annotations

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from lossfx_spark import __version__
from lossfx_spark.config.root import Config
from lossfx_spark.stage import Stage


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@cache
def code_version() -> str:
    package, hashed = Path(__file__).parent.parent, hashlib.sha256()
    for file in sorted(package.rglob("*")):
        if file.is_file() and "__pycache__" not in file.parts:
            hashed.update(file.read_bytes())
    return f"{__version__}+{hashed.hexdigest()[:12]}"


def config_version(stage: Stage, config: Config) -> str:
    return digest(config.model_dump(mode="json", include={*stage.settings, "as_of", "seed", "memory_budget_mb"}))
