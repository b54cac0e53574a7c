"""Would another part have tripped less? Stored samples go through scratch twins, and nothing is changed."""
