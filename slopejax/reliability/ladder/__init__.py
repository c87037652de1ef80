"""The ladder of ever dearer judges that a sample climbs. It knows nothing about soil."""
