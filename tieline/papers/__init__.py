"""The five source papers' tables, computed through the product's own mechanisms."""
