"""Multiaxial criteria for constant-amplitude plane stress (Wahidi 2023, 3.3.3 to 3.3.5)."""
