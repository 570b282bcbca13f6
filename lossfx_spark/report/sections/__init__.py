"""One module for each stage, with `build(results) -> list[Section]`."""
