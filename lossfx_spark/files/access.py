"""Opening a location with Arrow. Credentials come from the driver's environment, under the names delta-rs reads."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar, copy_context
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeVar

from lossfx_spark.errors import LossfxError
from lossfx_spark.files.locations import Url, native_url, parse_url

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.fs

T = TypeVar("T")

_S3_KEYS = {
    "AWS_ACCESS_KEY_ID": "access_key",
    "AWS_SECRET_ACCESS_KEY": "secret_key",
    "AWS_SESSION_TOKEN": "session_token",
}
_AZURE_LOGINS = (
    {"AZURE_STORAGE_ACCOUNT_KEY": "account_key"},
    {"AZURE_STORAGE_SAS_TOKEN": "sas_token"},
    {"AZURE_TENANT_ID": "tenant_id", "AZURE_CLIENT_ID": "client_id", "AZURE_CLIENT_SECRET": "client_secret"},
)
_AZURE_VARIABLES = ("AZURE_STORAGE_ENDPOINT", *(name for login in _AZURE_LOGINS for name in login))
_VARIABLES = {
    "s3": ("AWS_ENDPOINT_URL", "AWS_REGION", *_S3_KEYS),
    "abfs": _AZURE_VARIABLES,
    "abfss": _AZURE_VARIABLES,
    "gs": ("STORAGE_EMULATOR_HOST",),
}
_drivers_variables: ContextVar[Mapping[str, str]] = ContextVar("drivers_variables")


def filesystem(location: str) -> tuple[pyarrow.fs.FileSystem, str]:
    """The file system that holds `location`, and the path within it."""
    import pyarrow as pa
    import pyarrow.fs

    native = native_url(location)
    url = parse_url(native)
    if url is None:
        return pyarrow.fs.LocalFileSystem(), native
    variables = _drivers_variables.get({}) or _variables_for([location])
    if url.scheme == "s3" and variables and "@" not in url.authority:
        return _s3(url, variables), url.authority + url.path
    if url.scheme in ("abfs", "abfss") and variables and "@" in url.authority:
        return _azure(url, variables), url.authority.partition("@")[0] + url.path
    if url.scheme == "gs" and (emulator := variables.get("STORAGE_EMULATOR_HOST")):
        scheme, _, host = emulator.rpartition("://")
        store = pyarrow.fs.GcsFileSystem(anonymous=True, scheme=scheme or "http", endpoint_override=host)
        return store, url.authority + url.path
    if url.scheme == "hdfs":
        return _hdfs(url), url.path
    try:
        return pyarrow.fs.FileSystem.from_uri(native)
    except pa.ArrowInvalid as error:
        if "Unrecognized filesystem" not in str(error):
            raise
        fix = "Use a path, or a URL that starts with s3a://, gs://, abfss://, hdfs:/ or dbfs:/."
        raise LossfxError(f"lossfx cannot open a location that starts with {url.scheme}:. {fix}") from None


def open_file(location: str) -> pa.NativeFile:
    """A seekable binary handle on the bytes as stored."""
    system, path = filesystem(location)
    return system.open_input_file(path)


def with_credentials(work: Callable[[Any], Iterator[T]], locations: Iterable[str]) -> Callable[[Any], Iterator[T]]:
    """`work` for `mapInArrow`, able to open `locations` on an executor as the driver would.

    Spark hands the driver's credentials to the executors' JVMs only. Those of other stores are not sent.
    """
    variables = _variables_for(locations)

    def task(batches: Any) -> Iterator[T]:
        yield from _run_with(variables, work, batches)

    return task


def _run_with(variables: Mapping[str, str], work: Callable[[Any], Iterator[T]], batches: Any) -> Iterator[T]:
    """The variables hold only while `work` runs, as a Python worker goes on to other tasks."""
    context = copy_context()
    context.run(_drivers_variables.set, variables)
    results = iter(context.run(work, batches))
    while True:
        try:
            yield context.run(next, results)
        except StopIteration:
            return


def _variables_for(locations: Iterable[str]) -> dict[str, str]:
    schemes = {url.scheme for location in locations if (url := parse_url(native_url(location)))}
    names = (name for scheme in schemes for name in _VARIABLES.get(scheme, ()))
    return {name: os.environ[name] for name in names if os.environ.get(name)}


def _hdfs(url: Url) -> pyarrow.fs.FileSystem:
    import pyarrow.fs

    if find_spec("hdfs_native"):
        from lossfx_spark.files.hdfs import native_hdfs

        return native_hdfs(url.authority)
    try:
        if url.authority:
            return pyarrow.fs.HadoopFileSystem.from_uri(f"hdfs://{url.authority}{url.path}")
        return pyarrow.fs.HadoopFileSystem("default", 0)
    except OSError as error:
        if "Unable to load" not in str(error):
            raise
        fix = "On every machine, run: pip install hdfs-native. Or set up Hadoop's libhdfs for Arrow."
        raise LossfxError(f"Python has no client for HDFS here ({error}). {fix}") from None


def _s3(url: Url, variables: Mapping[str, str]) -> pyarrow.fs.FileSystem:
    import pyarrow.fs

    keys = {argument: variables[name] for name, argument in _S3_KEYS.items() if name in variables}
    keys = keys if {"access_key", "secret_key"} <= set(keys) else {}
    endpoint = variables.get("AWS_ENDPOINT_URL")
    # Amazon knows the regions of its own buckets only.
    region = variables.get("AWS_REGION", "us-east-1") if endpoint else _region_of(url.authority)
    return pyarrow.fs.S3FileSystem(endpoint_override=endpoint, region=region, **keys)


@cache
def _region_of(bucket: str) -> str:
    import pyarrow.fs

    return pyarrow.fs.resolve_s3_region(bucket)


def _azure(url: Url, variables: Mapping[str, str]) -> pyarrow.fs.FileSystem:
    import pyarrow.fs

    account = url.authority.partition("@")[2].partition(".")[0]
    login = next((login for login in _AZURE_LOGINS if set(login) <= set(variables)), {})
    options = {argument: variables[name] for name, argument in login.items()}
    if "sas_token" in options:
        options["sas_token"] = "?" + options["sas_token"].lstrip("?")  # Arrow adds it to each URL as it is
    if endpoint := parse_url(variables.get("AZURE_STORAGE_ENDPOINT", "")):
        # Arrow puts the account's name before an authority that starts with a dot, and after any other.
        blob = endpoint.authority.removeprefix(account)
        options |= {
            "blob_storage_scheme": endpoint.scheme,
            "blob_storage_authority": blob,
            "dfs_storage_scheme": endpoint.scheme,
            "dfs_storage_authority": blob.replace(".blob.", ".dfs."),
        }
    return pyarrow.fs.AzureFileSystem(account, **options)
