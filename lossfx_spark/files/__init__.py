"""Files on a local disk, in HDFS or in a cloud store.

A *location* is a path or a URL, as the config gives it. Three libraries open one, and each spells it in its own way:
Arrow (`filesystem`), delta-rs (`native_url`) and Spark (`spark.storage.engine_path`).

- `locations` tells URLs from paths, and respells them.
- `access` opens them with the driver's credentials, on executors too.
- `hdfs` opens HDFS without Hadoop's native library.
- `faults` tells a failing store from a damaged file.
- `finding` expands folders and globs.
"""

from lossfx_spark.files.access import filesystem, open_file, with_credentials
from lossfx_spark.files.faults import StorageFault, storage_errors
from lossfx_spark.files.finding import File, file_versions, find_files
from lossfx_spark.files.locations import is_url, native_url

__all__ = [
    "File",
    "StorageFault",
    "file_versions",
    "filesystem",
    "find_files",
    "is_url",
    "native_url",
    "open_file",
    "storage_errors",
    "with_credentials",
]
