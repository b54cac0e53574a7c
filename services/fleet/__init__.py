"""The twins, and the commit loop that joins them to their inputs, their journal and the history."""
