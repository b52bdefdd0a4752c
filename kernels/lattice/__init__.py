"""Kinetic Monte Carlo on a square lattice.

Python calls `direct.advance` or `auto.advance`. Read `direct` first.

    Shared:  run (the state), agenda (what is due when), sites, filling, restart, records
    auto:    reviews -> planner and prices -> plan -> layers (a plan as a table); see workspace
             windows -> picks -> uniform, or fronts with their lists
             panels and their borders (a huge lattice, a part at a time)
             tail (the counts alone, after the last contagion)
"""
