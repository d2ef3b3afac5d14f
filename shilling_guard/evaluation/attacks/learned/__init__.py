"""Attacks whose profiles come from a trained generator."""
