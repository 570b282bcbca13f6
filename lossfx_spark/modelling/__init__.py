"""Models of accounts, fitted and scored in Spark. Shared by the stages."""
