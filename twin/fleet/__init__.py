"""What the packs of one profile teach each other."""
