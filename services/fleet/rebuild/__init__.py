"""One mechanism for every correction: a span of a pack's stored samples is run through a twin again.

    queue      what each pack waits for: a request, or late samples. It follows from the journal.
    rebuilder  starts the rebuilds that are due, a few at a time
    job        one rebuild, from reading the history to its one commit
    plan       the snapshot to start from, and the late samples that are repeats or out of reach
    rerun      the second twin, on its way from that snapshot to the present
    events     how its events differ from the stored ones, and what people must be told of that

Until its commit, a rebuild changes nothing that another depends on. So after a crash it starts again.
"""
