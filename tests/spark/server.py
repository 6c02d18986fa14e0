"""Runs SQL on a two-executor Spark cluster on loopback, for the DBI adapter in adapter.R.

Each line of standard input is a JSON request. Each reply is a JSON line in the FIFO named by the first argument.
Rows travel as CSV files.
"""

import json
import os
import sys
from typing import Any

from pyspark.sql import SparkSession

CSV = {"escape": '"', "nullValue": "NA", "timestampFormat": "yyyy-MM-dd HH:mm:ss", "ignoreLeadingWhiteSpace": "false"}


def answer(spark: SparkSession, request: dict[str, str]) -> dict[str, Any]:
    if "schema" in request:
        spark.read.options(**CSV).csv(request["path"], request["schema"]).cache().createTempView(request["name"])
        return {}
    result = spark.sql(request["sql"])
    if result.columns:
        result.write.options(**CSV).csv(request["path"])
    executors = spark.sparkContext._jsc.sc().getExecutorMemoryStatus().size() - 1
    return {"names": result.columns, "types": [kind for _, kind in result.dtypes], "executors": executors}


def main() -> None:
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    with open(sys.argv[1], "w", encoding="utf-8") as replies:
        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.executor.memory": "3g",
            "spark.scheduler.minRegisteredResourcesRatio": "1",
            "spark.sql.shuffle.partitions": "2",
            "spark.sql.session.timeZone": "UTC",
            "spark.sql.warehouse.dir": sys.argv[1] + "-warehouse",
        }
        spark = SparkSession.builder.master("local-cluster[2, 1, 3072]").config(map=settings).getOrCreate()
        spark.sparkContext.setLogLevel("OFF")
        for line in sys.stdin:
            try:
                reply = answer(spark, json.loads(line))
            except Exception as error:  # R reports it.
                reply = {"error": str(error)[:2000]}
            print(json.dumps(reply), file=replies, flush=True)
        spark.stop()


main()
