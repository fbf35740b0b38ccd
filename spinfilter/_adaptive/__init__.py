"""Beneath the MEKF: its process model, and what it learns from its innovations."""
