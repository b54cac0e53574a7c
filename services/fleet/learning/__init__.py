"""Packs of one profile teach each other: which of them teach, when that is pooled, and how it is stored."""
