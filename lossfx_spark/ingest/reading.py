"""A feed's deliveries as one Spark frame of typed columns, under the names they came with.

Parquet and tables that need no parsing stay in the JVM. All else is parsed by Arrow, in Spark's tasks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from lossfx_spark.files import with_credentials
from lossfx_spark.ingest.columns import TRACE
from lossfx_spark.ingest.database.batches import read_batches
from lossfx_spark.ingest.deliveries import Delivery
from lossfx_spark.ingest.files import parquet
from lossfx_spark.ingest.files.delimited import read_blocks
from lossfx_spark.ingest.files.stored_tables import read_table
from lossfx_spark.ingest.parsing.values import as_text, convert, in_one_piece, is_text
from lossfx_spark.ingest.survey import Reading, Span, needs_parsing, task_count
from lossfx_spark.spark.expressions import union_all
from lossfx_spark.spark.storage import file_as_given, read_parquet
from lossfx_spark.warehouse.schema import ARROW_TYPES, to_spark

DRIVER_CELLS = 100_000
"""Up to this many are converted on the driver, which is quicker than starting Python workers."""
PARQUET_CELLS = 2_000_000


def read_deliveries(deliveries: Sequence[Delivery], reading: Reading, spark: SparkSession) -> tuple[DataFrame, bool]:
    """Columns `c0`, `c1`... in the order of `reading.types`, then `TRACE`; and whether it is costly to read again."""
    groups, parsed, frames = defaultdict(list), [], []
    batched = [delivery for delivery in deliveries if delivery.batch]
    costly = bool(batched)  # a database is asked once, so that every table is made from the same rows
    if batched:
        frames.append(_from_spark(read_batches([d.batch for d in batched if d.batch], spark), batched[0], reading))
    for delivery in (delivery for delivery in deliveries if not delivery.batch):
        direct = _is_direct(delivery, reading)
        costly |= not direct
        if delivery.table:
            frame = read_table(delivery.table, spark)
            frame = frame.toDF(*(f"t{n}" for n in range(len(frame.columns))))
            frames.append(_from_spark(frame.withColumn("_file", F.lit(quote(delivery.label))), delivery, reading))
        elif direct and delivery.part and delivery.sample is not None:
            base, values = parquet.partition_folders(delivery.part.file.path)
            groups[str(delivery.sample.schema.remove_metadata()), base if values else None, tuple(values)].append(
                delivery
            )
        else:
            parsed.append(delivery)
    frames += [_read_parquet(group, key[1], reading, spark) for key, group in groups.items()]
    frames += [_parse_files(parsed, reading, spark)] if parsed else []
    return union_all(frames), costly


def _from_spark(frame: DataFrame, delivery: Delivery, reading: Reading) -> DataFrame:
    """`frame` has the stored fields as `t0`, `t1`... and then `_file`."""
    if _is_direct(delivery, reading):
        return _cast(frame, delivery, reading, F.col("_file"))
    return _parse_table(frame, delivery, reading)


def file_label(url: str = "_file") -> Column:
    """The `label` of a delivery, from `_file`."""
    return file_as_given(url)


def plain_text(value: Column, spark_type: str) -> Column:
    """Whole numbers lose the `.0` that they gain in a column of floats."""
    if spark_type not in ("double", "float") and not spark_type.startswith("decimal"):
        return value.cast("string")
    whole = F.when(F.abs(value) < 2.0**63, value).cast("bigint")
    return F.when(value == whole, whole.cast("string")).when(~F.isnan(value), value.cast("string"))


def _is_direct(delivery: Delivery, reading: Reading) -> bool:
    if delivery.sample is None or delivery.steps:
        return False
    for name, field in zip(delivery.names, delivery.sample.schema, strict=True):
        logical_type = reading.logical_types.get(name)
        if logical_type is None:
            continue
        unsupported = str(field.type).startswith(("uint", "timestamp[ns", "time32", "time64", "dur", "half", "null"))
        if unsupported and delivery.part:
            return False
        counts = reading.profiles[delivery.label].columns[name].counts
        spelled = counts["spelled"] or counts["unread"] or not counts["values"] or not is_text(field.type)
        respelled = reading.answers[delivery.label].get(name, {}).get("decimal") == ","
        if logical_type not in ("text", "key") and needs_parsing(field.type, logical_type) and (spelled or respelled):
            return False
    return True


def _read_parquet(group: list[Delivery], base: str | None, reading: Reading, spark: SparkSession) -> DataFrame:
    first = group[0]
    assert first.sample is not None
    used = [
        (n, name, f)
        for n, (name, f) in enumerate(zip(first.names, first.sample.schema, strict=True))
        if name in reading.types
    ]
    schema = pa.schema([(f.name, pa.string() if is_text(f.type) else _undictionaried(f.type)) for _, _, f in used])
    files = [delivery.part.file.path for delivery in group if delivery.part]
    frame = read_parquet(spark, files, from_arrow_schema(schema, prefer_timestamp_ntz=False), base, url_as="lossfx url")
    frame = frame.toDF(*(f"t{n}" for n, _, _ in used), "_url")
    return _cast(frame, first, reading, F.col("_url"))


def _undictionaried(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _cast(frame: DataFrame, delivery: Delivery, reading: Reading, file: Column) -> DataFrame:
    stored, columns = dict(frame.dtypes), []
    for number, (name, spark_type) in enumerate(reading.types.items()):
        field = f"t{delivery.names.index(name)}" if name in delivery.names else None
        value = F.lit(None) if field is None else F.col(field)
        if field and spark_type == "string":
            value = F.trim(plain_text(value, stored[field]))
            value = F.when(value != "", value)
        columns.append(value.cast(spark_type).alias(f"c{number}"))
    nothing = F.lit(None).cast("string")
    return frame.select(*columns, file.alias("_file"), nothing.alias("_reason"), nothing.alias("_record"))


def _schema(reading: Reading) -> pa.Schema:
    typed = [(f"c{number}", ARROW_TYPES[spark_type]) for number, spark_type in enumerate(reading.types.values())]
    return pa.schema([*typed, *((name, pa.string()) for name in TRACE)])


def _parse_table(frame: DataFrame, delivery: Delivery, reading: Reading) -> DataFrame:
    delivery, reading = replace(delivery, sample=None), replace(reading, profiles={})

    def work(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for file in batch["_file"].unique():
                rows = batch.filter(pc.equal(batch["_file"], file))
                yield _typed(delivery.shaped(rows.columns[:-1]), delivery, reading, file.as_py())

    return frame.mapInArrow(work, from_arrow_schema(_schema(reading)))


def _parse_files(deliveries: Sequence[Delivery], reading: Reading, spark: SparkSession) -> DataFrame:
    jobs = [(replace(d, sample=None), span) for d in deliveries for span in _spans(d, reading)]
    rows = sum(_row_count(delivery, reading) for delivery in deliveries)
    reading, schema = replace(reading, profiles={}), _schema(reading)
    if rows * len(schema) <= DRIVER_CELLS:
        return to_spark(
            spark, pa.Table.from_batches([b for job in jobs for b in parse_span(*job, reading)], schema)
        ).coalesce(1)

    def work(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for number in (number for batch in batches for number in batch[0].to_pylist()):
            delivery, span = jobs[number]
            yield from parse_span(delivery, span, reading)

    task = with_credentials(work, [delivery.part.file.path for delivery in deliveries if delivery.part])
    return spark.range(0, len(jobs), 1, task_count(jobs, spark)).mapInArrow(task, from_arrow_schema(schema))


def _row_count(delivery: Delivery, reading: Reading) -> int:
    assert delivery.part
    return reading.profiles[delivery.label].rows if delivery.layout else parquet.metadata(delivery.part).num_rows


def _spans(delivery: Delivery, reading: Reading) -> list[Span]:
    """Of a Parquet file, ranges of row groups."""
    if delivery.layout:
        return reading.profiles[delivery.label].spans
    assert delivery.part
    return [(group, group + 1) for group in range(parquet.metadata(delivery.part).num_row_groups)]


def parse_span(delivery: Delivery, span: Span, reading: Reading) -> Iterator[pa.RecordBatch]:
    assert delivery.part
    file = quote(delivery.label)
    if delivery.layout is None:
        # A wide row becomes many, so the batches are kept small where there are many columns.
        size = min(1 << 16, max(1000, PARQUET_CELLS // len(delivery.stored_names or delivery.names)))
        for rows in parquet.read_tables(delivery.part, size, span and range(*span)):
            yield _typed(delivery.shaped(rows.columns), delivery, reading, file)
        return
    for block in read_blocks(delivery.part, delivery.layout, span):
        if len(block.columns[0]):
            yield _typed(delivery.shaped(block.columns), delivery, reading, file)
        if block.set_aside:
            lines = [{"_file": file, "_reason": why, "_record": text} for why, text in block.set_aside]
            yield pa.RecordBatch.from_pylist(lines, _schema(reading))


def _typed(columns: Sequence[pa.Array], delivery: Delivery, reading: Reading, file: str) -> pa.RecordBatch:
    size, by_name, typed = len(columns[0]), dict(zip(delivery.names, columns, strict=True)), []
    for name, spark_type in reading.types.items():
        values, logical_type, stored = by_name.get(name), reading.logical_types[name], ARROW_TYPES[spark_type]
        if values is None or values.null_count == size:
            typed.append(pa.nulls(size, stored))
        elif needs_parsing(values.type, logical_type):
            text = values if delivery.layout else as_text(values)
            typed.append(convert(text, logical_type, reading.answers[delivery.label].get(name, {}), stored))
        else:
            values = values.cast(pa.date32(), safe=False) if pa.types.is_timestamp(values.type) else values
            typed.append(in_one_piece(values.cast(stored, safe=False)))
    nothing = pa.nulls(size, pa.string())
    return pa.record_batch([*typed, pa.repeat(file, size), nothing, nothing], schema=_schema(reading))
