"""Files and other programs' objects, turned into walls."""
