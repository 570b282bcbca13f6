from lossfx_spark.cli import main

main()
