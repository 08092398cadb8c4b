"""Simulated PLCs, selector and plant."""
