"""The Spark session, and the few expressions that every stage shares."""
