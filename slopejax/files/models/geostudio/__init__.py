"""The reader of GeoStudio's .gsz files. Its entry point is `GeoStudio`, in `_project`."""
