"""Terms: everything that can move a node, one to a file. `presets.py` lists them for each kind of network."""
