"""From bytes to fields: compression, encodings, separators and numbers."""
