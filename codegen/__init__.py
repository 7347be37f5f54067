"""Checked terms to a standalone Python module."""
