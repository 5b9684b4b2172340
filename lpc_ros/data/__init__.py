"""Bags, tables and saved pools, turned into transitions."""
