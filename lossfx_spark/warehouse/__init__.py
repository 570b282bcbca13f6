"""Delta storage, behind one interface."""
