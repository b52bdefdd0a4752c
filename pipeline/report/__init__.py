"""What `episweep report` and `episweep export` write. Nothing here is public."""
