"""The answer to an inquiry as files, and the record of what public answers have told."""
