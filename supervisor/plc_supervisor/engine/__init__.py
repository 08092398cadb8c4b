"""Runs the core against real links and a real clock."""
