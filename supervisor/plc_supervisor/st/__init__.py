"""Structured Text: reading a program, checking its types, writing it out and running it."""
