"""Find the geometry or the supports that meet a target reliability."""
