"""`python -m slopejax`."""

from slopejax.cli import main

main()
