"""`python -m episweep`."""

from episweep.cli import main

main()
