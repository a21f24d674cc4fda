"""Files and downloads, read into one kind of labelled recording."""
