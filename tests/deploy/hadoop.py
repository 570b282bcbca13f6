"""Hadoop's own minicluster of HDFS and YARN, on loopback."""

import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

import psutil

from tests.deploy.cluster import SPARK_BIN, daemon, wait_until
from tests.machine import jars, require

SPARK_JARS = SPARK_BIN.parent / "jars"
_SETTINGS = {
    "yarn.resourcemanager.hostname": "127.0.0.1",
    "yarn.resourcemanager.bind-host": "127.0.0.1",
    "yarn.nodemanager.hostname": "127.0.0.1",
    "yarn.nodemanager.bind-host": "127.0.0.1",
    "yarn.minicluster.yarn.nodemanager.resource.memory-mb": 8192,
    "yarn.nodemanager.disk-health-checker.enable": "false",
    "yarn.scheduler.capacity.maximum-am-resource-percent": 1,
    "yarn.scheduler.capacity.root.queues": "default",
    "yarn.scheduler.capacity.root.default.capacity": 100,
    "dfs.replication": 1,
}
_FOR_CLIENTS = (
    "fs.defaultFS",
    "dfs.replication",
    "yarn.resourcemanager.address",
    "yarn.resourcemanager.scheduler.address",
)


@contextmanager
def minicluster(folder):
    """Yields the folder for HADOOP_CONF_DIR, and the cluster's process. Containers keep their logs under `folder`."""
    home = os.environ.get("JAVA_HOME")
    javac = shutil.which("javac", path=home and f"{home}/bin")
    require(javac, "needs a JDK")
    log, conf = folder / "hadoop.log", folder / "conf"
    java = [Path(javac).with_name("java"), "-Xmx1g", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
    java += ["--add-opens=java.base/java.lang=ALL-UNNAMED", f"-Djava.io.tmpdir={folder}"]
    java += ["-cp", f"{jars('minicluster')}:{SPARK_JARS}/*"]
    settings = [f"{key}={value}" for key, value in _SETTINGS.items()]
    command = [*java, Path(__file__).with_name("Minicluster.java"), *settings]
    with daemon(command, log, PYTHONPATH="", HADOOP_CONF_DIR=str(conf)) as cluster:
        wait_until(lambda: "The cluster is up." in log.read_text() or cluster.poll() is not None, log)
        assert cluster.poll() is None, log.read_text()[-5000:]
        site = ElementTree.parse(folder / "site.xml")
        site.getroot()[:] = [setting for setting in site.getroot() if setting.findtext("name") in _FOR_CLIENTS]
        conf.mkdir()
        for name in ("core-site.xml", "yarn-site.xml"):
            site.write(conf / name)
        try:
            yield conf, cluster
        finally:
            kill_containers(cluster)


def kill_containers(cluster):
    """Each is in a process group of its own, so it would outlive the cluster."""
    for process in psutil.Process(cluster.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            process.kill()
