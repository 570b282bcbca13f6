"""The spark-submit entry point. It takes the `lossfx` command's arguments:

spark-submit --master spark://host:7077 jobs/lossfx_job.py run conf/nightly.yaml
"""

from lossfx_spark.cli import main

if __name__ == "__main__":
    main()
