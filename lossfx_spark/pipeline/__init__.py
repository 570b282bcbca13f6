"""Deciding which stages run, and running them."""
