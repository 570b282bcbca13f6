"""lossfx beside the tools that users would otherwise pick. Run it with `make bench`."""
