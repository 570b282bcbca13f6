"""The maths, on arrays and pandas frames. Nothing here imports Spark."""
