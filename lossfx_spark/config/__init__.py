"""The YAML config: one module for each section."""
