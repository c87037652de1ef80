"""The limit state, and the estimators that take one."""
