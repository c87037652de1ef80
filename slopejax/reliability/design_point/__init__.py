"""FORM, SORM and FOSM, which estimate Pf from the most likely way to fail instead of by sampling."""
