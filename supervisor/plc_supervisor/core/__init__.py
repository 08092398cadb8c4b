"""Decisions: observations and time in, requests and events out. No I/O, no clock."""
