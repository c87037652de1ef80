"""How calculations are run: compilation, precision, tiles, random streams, threads and devices."""
