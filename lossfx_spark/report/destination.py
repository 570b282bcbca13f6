"""The report's file. Its first line says which results it shows, so that an unchanged one is not drawn again."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from typing import Any

from lossfx_spark.errors import LossfxError
from lossfx_spark.files import filesystem, is_url, open_file

_OPENING, _CLOSING = "<!DOCTYPE html><!--lossfx ", "-->"


def save(path: str, html: str, fingerprint: str, summary: Sequence[str]) -> None:
    stamp = json.dumps({"fingerprint": fingerprint, "summary": list(summary)})
    stamp = stamp.replace("<", "\\u003c").replace(">", "\\u003e")  # so that no text can end the comment
    files, target = filesystem(path)
    in_folder = not is_url(path) or files.type_name.endswith("hdfs")
    partial = f"{target}.partial" if in_folder else target  # an object store's put is atomic already
    if in_folder:
        files.create_dir(os.path.dirname(target))
    with files.open_output_stream(partial, compression=None) as stream:
        stream.write(f"{_OPENING}{stamp}{_CLOSING}\n{html}".encode())
    if files.type_name == "hdfs" and files.get_file_info(target).is_file:
        files.delete_file(target)  # libhdfs will not move one file onto another
    if in_folder:
        files.move(partial, target)


def is_current(path: str, fingerprint: str) -> bool:
    return _stamp(path).get("fingerprint") == fingerprint


def read_summary(path: str) -> list[str]:
    return _stamp(path).get("summary", [])


def require_replaceable(path: str) -> None:
    files, target = filesystem(path)
    found = files.get_file_info(target)
    if found.type.name == "Directory" or (found.size and not _stamp(path)):
        raise LossfxError(
            f"{path} exists and is not a lossfx report, so it will not be replaced. Set `report` to another file."
        )


def _stamp(path: str) -> dict[str, Any]:
    try:
        with open_file(path) as file:
            line = file.read(2**18).partition(b"\n")[0].decode()
        return json.loads(line.removeprefix(_OPENING).removesuffix(_CLOSING)) if line.startswith(_OPENING) else {}
    except (OSError, ValueError):
        return {}
