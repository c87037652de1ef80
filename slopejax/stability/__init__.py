"""The stability methods, joined to a site and a search to give a factor of safety or a limit state."""
