"""What each kind of device does to the branches, and the layer that does the same to their states."""
