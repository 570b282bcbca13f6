"""The versions of code and config that a result is tied to."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import resources
from typing import Any

from lossfx_spark import __version__
from lossfx_spark.config.root import Config
from lossfx_spark.stage import Stage

_PACKAGE = "lossfx_spark"
_IMPORT = re.compile(rb"^ *(?:from (lossfx_spark[\w.]*) import (\([^)]*\)|.*)|import (lossfx_spark[\w.]*))", re.M)
_WHOLE_CONFIG = f"{_PACKAGE}/config/root.py"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@cache
def code_version() -> str:
    """The release, and a hash of every file in the package."""
    return _version_of(package_files())


@cache
def stage_code_version(stage: Stage) -> str:
    """The release, and a hash of just the modules that this stage can reach."""
    return _version_of(files_used(stage))


def config_version(stage: Stage, config: Config) -> str:
    shared = {"seed", "memory_budget_mb"} | (set() if stage.moves_with_as_of else {"as_of"})
    return digest(config.model_dump(mode="json", include={*stage.settings, *shared}))


@cache
def package_files() -> Mapping[str, bytes]:
    """Every file by its path, whether the package is a folder or a zip."""

    def walk(folder: Any, prefix: str) -> Iterator[tuple[str, bytes]]:
        for entry in folder.iterdir():
            if entry.is_file():
                yield f"{prefix}/{entry.name}", entry.read_bytes()
            elif entry.name != "__pycache__":
                yield from walk(entry, f"{prefix}/{entry.name}")

    return dict(walk(resources.files(_PACKAGE), _PACKAGE))


def files_used(stage: Stage) -> set[str]:
    """The stage's modules, those of its own config sections, and all that they import, however indirectly."""
    sections = " ".join(repr(Config.model_fields[key].annotation) for key in stage.settings)
    section_modules = [name.rpartition(".")[0] for name in re.findall(rf"{_PACKAGE}[\w.]+", sections)]
    spec = ".".join([*stage.body.split(".")[:3], "spec"])
    waiting = list(_files_of([stage.body, stage.precheck or stage.body, spec, *section_modules]))
    used: set[str] = set()
    while waiting:
        file = waiting.pop()
        if file not in used:
            used.add(file)
            waiting += [] if file == _WHOLE_CONFIG else _imports(file)  # it imports every stage's section
    return used


@cache
def _imports(file: str) -> list[str]:
    modules = []
    for package, names, plain in _IMPORT.findall(package_files()[file]):
        module = (package or plain).decode()
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names.decode()))]
    found = list(_files_of(modules))
    if file.endswith("/__init__.py") and b"import_module(" in package_files()[file]:  # it loads its modules by name
        found += [other for other in package_files() if other.startswith(file.removesuffix("__init__.py"))]
    return found


def _files_of(modules: Iterable[str]) -> Iterator[str]:
    for path in (module.replace(".", "/") for module in modules):
        yield from (file for file in (f"{path}.py", f"{path}/__init__.py") if file in package_files())


def _version_of(files: Iterable[str]) -> str:
    hashed = hashlib.sha256()
    for file in sorted(files):
        hashed.update(package_files()[file])
    return f"{__version__}+{hashed.hexdigest()[:12]}"
