"""Kinetic Monte Carlo on a square lattice.

Python calls `direct.advance` or `auto.advance`. Read `direct` first.

    Shared:  run (the state), agenda (what is due when), sites, filling, restart, records
    auto:    planner -> plan -> layers (a plan as a table), all held in workspace
             windows -> picks -> uniform, or fronts with their lists and decks
             tail (the counts alone, after the last contagion)
"""
