"""Workers in the jobs of a batch system: cluster file -> job script -> jobs -> pool."""
