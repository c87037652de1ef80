"""Li and Lumb's analysis of one surface from means and covariances."""
