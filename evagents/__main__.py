"""`python -m evagents`."""

from evagents.cli import main

main()
