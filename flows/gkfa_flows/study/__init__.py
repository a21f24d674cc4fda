"""What a study asks for: its file, its keys, and the runs that follow from them."""
