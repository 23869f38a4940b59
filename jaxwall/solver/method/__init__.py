"""The numerical method: steps, meshes and error control."""
