"""Files as people save them: encodings, numbers, sheets and times."""
