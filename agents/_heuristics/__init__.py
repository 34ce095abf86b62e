"""Policies that neither plan nor learn."""
