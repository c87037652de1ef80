"""The ladder: ever dearer judges of each sample, each audited by the next."""
