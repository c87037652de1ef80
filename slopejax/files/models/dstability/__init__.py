"""D-Stability's .stix files."""
