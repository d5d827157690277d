"""From bytes to clean cells: encodings, sheets, dates and numbers."""
