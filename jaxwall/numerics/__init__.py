"""One of each numerical tool. They know no physics."""
