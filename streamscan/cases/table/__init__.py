"""The visit table: a row for each visit, in columns that a checkpoint can save."""
