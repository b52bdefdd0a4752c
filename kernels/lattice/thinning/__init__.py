"""Thinning: pick sites and bonds at upper bounds of their rates, and let null events do nothing.

Read `twin` first, which is the whole method in plain Python. The rest makes it fast:

    plan, channels   which sampler serves each step, and that as a table
    lists            the active lists; and `frontier`, that of the lattices with many bonds
    windows          the loop: a Poisson number of picks at constant rates
    picks            draws them, a block at a time; and `directions`, on the other lattices
    timing           the times of the few picks that need one
    uniform, singly, batches    three ways to apply a block
    removal, scanning           how a batch takes entries out of the lists, and puts them in
"""
