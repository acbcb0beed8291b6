"""The result tables: their columns, and how they are filled, stored and opened."""
