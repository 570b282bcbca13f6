"""Reading and writing files, which the two engines name and list differently."""

from __future__ import annotations

import os
import posixpath
import re
import shutil
import tempfile
import threading
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from lossfx_spark.files import is_url
from lossfx_spark.spark.engine import on_databricks
from lossfx_spark.spark.sail import is_sail, scratch_folder
from lossfx_spark.spark.session import is_connect

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame, SparkSession
    from pyspark.sql.types import StructType

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_PLAIN = re.compile(r"[a-z]\w*=[\w-]+", re.ASCII)
_FILE_NUMBER = "lossfx_file"
_SCHEME_AND_HOST = r"[A-Za-z][\w+.-]+:(//[^/]*)?"
_METRICS_WAIT_SECONDS = 60


def engine_path(spark: SparkSession, location: str, *, literal: bool = True) -> str:
    """A location as the engine wants it. `literal` is for a path to read, which Spark would take as a glob."""
    if is_sail(spark):
        return location if is_url(location) else Path(location).absolute().as_uri()
    path = _spark_path(location)
    return re.sub(r"([*?{}\[\]])", r"\\\1", path) if literal else path


def _spark_path(location: str) -> str:
    if is_url(location):
        return location
    if on_databricks() and location.startswith("/Volumes/"):
        return location
    if on_databricks() and location.startswith("/dbfs/"):
        return "dbfs:" + location.removeprefix("/dbfs")
    return f"file:{location}"  # a cluster would look for a path with no scheme in its default file system


def write_parquet(frame: DataFrame, folder: str, partition_by: str | None = None) -> int | None:
    """Write a new folder. Where other machines may have done so, returns how many rows they say they wrote."""
    from pyspark.sql import Observation
    from pyspark.sql import functions as F

    spark = frame.sparkSession
    observation = None if _runs_on_this_machine(spark) else Observation()
    rows = frame.observe(observation, F.count(F.lit(1)).alias("rows")) if observation else frame
    writer = rows.write.partitionBy(partition_by) if partition_by else rows.write
    writer.parquet(engine_path(spark, folder, literal=False))
    if observation is None:
        return None
    # The count arrives as an event, which an overloaded driver may drop.
    metrics: dict[str, int] = {}
    waiter = threading.Thread(target=lambda: metrics.update(observation.get), daemon=True)
    waiter.start()
    waiter.join(_METRICS_WAIT_SECONDS)
    return metrics["rows"] if "rows" in metrics else frame.count()


def _runs_on_this_machine(spark: SparkSession) -> bool:
    if is_connect(spark):
        return is_sail(spark)
    return re.match(r"local(\[|$)", str(spark.conf.get("spark.master"))) is not None


def read_parquet(
    spark: SparkSession, files: Sequence[str], schema: StructType, base: str | None = None, url_as: str | None = None
) -> DataFrame:
    """These files' rows, in the columns of `schema`.

    Folders named `column=value` below `base` give those columns. `url_as` adds each row's file, in a form that
    `file_as_given` reads.
    """
    from pyspark.sql import functions as F

    from lossfx_spark.spark.expressions import column, union_all

    if not files:
        return spark.createDataFrame([], schema)
    if is_sail(spark):
        return _read_through_links(spark, files, schema, base, url_as)
    reader = spark.read.schema(schema)
    reader = reader.option("basePath", engine_path(spark, base, literal=False)) if base else reader
    by_root, frames = defaultdict(list), []
    for file in files:
        by_root[_root_of(file)].append(engine_path(spark, file))
    for root, paths in by_root.items():
        own_name = F.col("_metadata.file_path")
        url = [(F.concat(F.lit(f"{quote(root)}|"), own_name) if root else own_name).alias(url_as)] if url_as else []
        frames.append(reader.parquet(*paths).select(*map(column, schema.names), *url))
    return union_all(frames)


def file_as_given(url: str) -> Column:
    """A file as `read_parquet` was given it, from the column `url_as`, or from its name percent-encoded.

    Spark gives back `hdfs://host/x` for `hdfs:/x`, and Databricks `dbfs:/Volumes/x` for `/Volumes/x`. Mending that is
    left until the rows have been grouped, as on every row it would take a quarter of a scan.
    """
    from pyspark.sql import functions as F

    encoded = F.regexp_replace(url, rf"(^|\|){_SCHEME_AND_HOST}", "")
    return F.url_decode(F.regexp_replace(encoded, r"\+", "%2B"))


def _root_of(location: str) -> str:
    """The start of a location, which stands for the scheme and host in Spark's name for it."""
    if on_databricks() and location.startswith("/dbfs/"):
        return "/dbfs"
    match = re.match(_SCHEME_AND_HOST, location)
    return match[0] if match else ""


def _read_through_links(
    spark: SparkSession, files: Sequence[str], schema: StructType, base: str | None, url_as: str | None
) -> DataFrame:
    """Sail takes columns from folder names only when it reads a whole folder, and cannot say where a row came from.

    So it is given a folder of links to just these files, under a further level of folders that numbers them.
    """
    from pyspark.sql import functions as F
    from pyspark.sql.types import StructType

    from lossfx_spark.spark.expressions import column

    urls = [quote(file) for file in files]
    values = [_folder_values(file, base) if base else {} for file in files]
    from_folders = [name for name in schema.names if name in values[0]]
    if not from_folders and (url_as is None or len(files) == 1):
        rows = spark.read.schema(schema).parquet(*(engine_path(spark, file) for file in files))
        return rows.withColumn(url_as, F.lit(urls[0])) if url_as else rows

    # A value that needs no escaping stays a folder's name, so that a filter on it still skips files.
    plain = [name for name in from_folders if all(_PLAIN.fullmatch(f"{name}={each[name] or ''}") for each in values)]
    root = Path(tempfile.mkdtemp(dir=scratch_folder(spark)))
    for number, file in enumerate(files):
        folders = [f"{name}={values[number][name]}" for name in plain]
        _link(file, root.joinpath(*folders, f"{_FILE_NUMBER}={number}", "rows.parquet"))

    def by_file(constants: Sequence[str | None]) -> Column:
        return F.get(F.array(*(F.lit(each).cast("string") for each in constants)), F.col(_FILE_NUMBER))

    looked_up = {name: by_file([each[name] for each in values]) for name in from_folders if name not in plain}
    stored = StructType([field for field in schema if field.name not in looked_up]).add(_FILE_NUMBER, "integer")
    columns = [looked_up.get(f.name, column(f.name)).cast(f.dataType).alias(f.name) for f in schema]
    url = [by_file(urls).alias(url_as)] if url_as else []
    return spark.read.schema(stored).parquet(root.as_uri()).select(*columns, *url)


def _link(file: str, link: Path) -> None:
    link.parent.mkdir(parents=True)
    try:
        link.symlink_to(os.path.abspath(file))
    except OSError:  # Windows gives symbolic links to administrators only
        try:
            os.link(file, link)
        except OSError:
            shutil.copyfile(file, link)


def _folder_values(file: str, base: str) -> dict[str, str | None]:
    folders = [folder.partition("=") for folder in posixpath.dirname(file[len(base) :]).split("/") if "=" in folder]
    return {unquote(name): None if value == _NULL_PARTITION else unquote(value) for name, _, value in folders}
