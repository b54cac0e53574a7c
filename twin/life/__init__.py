"""A pack's life: how it has been treated, how it has aged, and how long it has left."""
