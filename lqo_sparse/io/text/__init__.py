"""Reading text files: encodings, chunks, delimiters and numbers. Nothing here knows a format."""
