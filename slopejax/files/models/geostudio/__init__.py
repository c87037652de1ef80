"""GeoStudio's .gsz files."""
