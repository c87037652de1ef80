"""Ground in three dimensions: rasters, the user's `Terrain`, and its arrays and random soils."""
