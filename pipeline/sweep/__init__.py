"""Running a study: tasks, the Dask cluster, and the loop that feeds it."""
