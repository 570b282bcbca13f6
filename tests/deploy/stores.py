"""Object stores on loopback, and the variables that keep every client from looking anywhere else."""

import base64
import json
import os
import shutil
import sys
from contextlib import contextmanager
from importlib.util import find_spec

import pyarrow.fs

from lossfx_spark.files import filesystem
from tests.deploy.cluster import daemon, free_port, listening, wait_until
from tests.machine import ROOT, require

BUCKET = "risk"
_CLOUD_VARIABLES = ("AWS_", "AZURE_", "GOOGLE_", "STORAGE_EMULATOR")


def use_only(monkeypatch, variables):
    for name in [name for name in os.environ if name.startswith(_CLOUD_VARIABLES)]:
        monkeypatch.delenv(name)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)


def put(location, content):
    files, path = filesystem(location)
    with files.open_output_stream(path) as file:
        file.write(content)


def program(name, package):
    folders = [ROOT / ".servers" / "bin", ROOT / ".servers" / "node_modules" / ".bin", os.environ["PATH"]]
    found = shutil.which(name, path=os.pathsep.join(map(str, folders)))
    require(found, f"needs {package}; `make .servers/installed` fetches it")
    return found


@contextmanager
def s3(folder, monkeypatch):
    """SeaweedFS, which checks every request's signature. Yields the bucket's URL."""
    port, key, secret = free_port(), "driver", "not-a-real-key"
    login = {"name": key, "credentials": [{"accessKey": key, "secretKey": secret}], "actions": ["Admin"]}
    (folder / "s3").mkdir()
    (folder / "s3.json").write_text(json.dumps({"identities": [login]}))
    flags = {"ip": "127.0.0.1", "ip.bind": "127.0.0.1", "dir": folder / "s3", "master.telemetry": "false"}
    flags |= {"master.volumeSizeLimitMB": 64, "volume.max": 30, "s3.config": folder / "s3.json", "s3.port.iceberg": 0}
    flags |= {
        f"{part}.port{kind}": free_port() for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
    }
    flags["s3.port"] = port
    command = [program("weed", "SeaweedFS"), "server", "-s3", *(f"-{flag}={value}" for flag, value in flags.items())]
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": key,
        "AWS_SECRET_ACCESS_KEY": secret,
        "AWS_REGION": "us-east-1",
        "AWS_ALLOW_HTTP": "true",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    use_only(monkeypatch, {})
    with daemon(command, folder / "s3.log"):
        wait_until(lambda: listening(port), folder / "s3.log")
        use_only(monkeypatch, variables)
        pyarrow.fs.S3FileSystem(
            access_key=key,
            secret_key=secret,
            region="us-east-1",
            endpoint_override=variables["AWS_ENDPOINT_URL"],
            allow_bucket_creation=True,
        ).create_dir(BUCKET)
        yield f"s3a://{BUCKET}"


def s3_options():
    """What Spark needs besides its jars to reach the server that `s3` started."""
    return {
        "spark.hadoop.fs.s3a.endpoint": os.environ["AWS_ENDPOINT_URL"],
        "spark.hadoop.fs.s3a.endpoint.region": "us-east-1",
        "spark.hadoop.fs.s3a.path.style.access": "true",
        "spark.hadoop.fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
    }


@contextmanager
def azure(folder, monkeypatch):
    """Azurite, which checks the account's key and has no hierarchical namespace."""
    port, account, key = free_port(), "lender", base64.b64encode(b"not-a-real-key").decode()
    command = [program("azurite-blob", "Azurite"), "--blobHost", "127.0.0.1", "--blobPort", port, "--silent"]
    command += ["--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck"]
    variables = {
        "AZURE_STORAGE_ENDPOINT": f"http://127.0.0.1:{port}/{account}",
        "AZURE_STORAGE_ACCOUNT_KEY": key,
        "AZURE_ALLOW_HTTP": "true",
        # Azurite cannot start a listing at a name, so delta-rs must be told what it is.
        "AZURE_STORAGE_USE_EMULATOR": "true",
        "AZURITE_BLOB_STORAGE_URL": f"http://127.0.0.1:{port}",
    }
    use_only(monkeypatch, variables)
    with daemon(command, folder / "azure.log", AZURITE_ACCOUNTS=f"{account}:{key}"):
        wait_until(lambda: listening(port), folder / "azure.log")
        local = {f"{api}_storage_authority": f"127.0.0.1:{port}" for api in ("blob", "dfs")}
        plain = {f"{api}_storage_scheme": "http" for api in ("blob", "dfs")}
        pyarrow.fs.AzureFileSystem(account, account_key=key, **local, **plain).create_dir(BUCKET)
        yield f"abfss://{BUCKET}@{account}.dfs.core.windows.net"


@contextmanager
def gcs(folder, monkeypatch):
    """An emulator of the JSON API, which Arrow uses. delta-rs needs the XML API, and must not be pointed at this."""
    require(find_spec("gcp_storage_emulator"), "needs gcp-storage-emulator")
    port = free_port()
    command = [sys.executable, "-m", "gcp_storage_emulator", "start", "--host", "127.0.0.1", "--port", port]
    use_only(monkeypatch, {"STORAGE_EMULATOR_HOST": f"http://127.0.0.1:{port}"})
    with daemon([*command, "--in-memory", "--default-bucket", BUCKET], folder / "gcs.log"):
        wait_until(lambda: listening(port), folder / "gcs.log")
        yield f"gs://{BUCKET}"
