"""One structure in several states, on the same realisations: what it has stood, and what it may meet."""
