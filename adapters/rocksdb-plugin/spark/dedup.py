"""De-duplicates a folder of Parquet files by `id`, on Spark's RocksDB state store.

    dedup.py [--plugin DIR] INPUT STATE...

Each STATE folder gets a checkpoint and the output, and takes the files that it has not seen, one to
a batch. Two executor processes run on loopback. Prints a line of JSON for each STATE.
"""

import argparse
import json
import os
from pathlib import Path

from pyspark.sql import SparkSession

LOOPBACK = "127.0.0.1"
SETTINGS = {
    "spark.master": "local-cluster[2,1,1024]",
    "spark.driver.host": LOOPBACK,
    "spark.driver.bindAddress": LOOPBACK,
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.scheduler.minRegisteredResourcesRatio": "1",
    "spark.scheduler.maxRegisteredResourcesWaitingTime": "600s",
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.streaming.stateStore.providerClass": (
        "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"
    ),
    # Small, as a cache is beside the state of a real job.
    "spark.sql.streaming.stateStore.rocksdb.blockCacheSizeMB": "1",
}


def plugin_settings(folder: Path) -> dict[str, str]:
    """All that a job needs to use the filters."""
    return {
        "spark.executorEnv.LD_PRELOAD": str(folder.resolve() / "libfusekv_rocksdb.so"),
        "spark.executorEnv.FUSEKV_REPLACE_BLOOM": "1",
    }


def start(plugin: Path | None) -> SparkSession:
    os.environ.update(SPARK_LOCAL_IP=LOOPBACK, SPARK_LOCAL_HOSTNAME=LOOPBACK)
    builder = SparkSession.builder.appName("dedup")
    for name, value in (SETTINGS | (plugin_settings(plugin) if plugin else {})).items():
        builder = builder.config(name, value)
    spark = builder.getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    return spark


def deduplicate(spark: SparkSession, source: Path, state: Path) -> dict[str, int]:
    """Returns the rows taken, and the blocks that RocksDB read for them."""
    rows = spark.readStream.schema("id long").option("maxFilesPerTrigger", 1).parquet(str(source))
    query = (
        rows.dropDuplicates(["id"])
        .writeStream.option("checkpointLocation", str(state / "checkpoint"))
        .trigger(availableNow=True)
        .start(str(state / "output"), format="parquet")
    )
    query.awaitTermination()
    batches = query.recentProgress
    metrics = [batch.stateOperators[0].customMetrics for batch in batches]
    return {
        "rows": sum(batch.numInputRows for batch in batches),
        "block_reads": sum(metric["rocksdbReadBlockCacheMissCount"] for metric in metrics),
        "block_cache_hits": sum(metric["rocksdbReadBlockCacheHitCount"] for metric in metrics),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plugin", type=Path, help="the OUT_DIR of `build --jar`")
    parser.add_argument("input", type=Path)
    parser.add_argument("state", type=Path, nargs="+")
    arguments = parser.parse_args()
    spark = start(arguments.plugin)
    try:
        for state in arguments.state:
            print(json.dumps(deduplicate(spark, arguments.input.resolve(), state.resolve())))
    finally:
        spark.stop()


if __name__ == "__main__":
    main()
