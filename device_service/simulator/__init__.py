"""A virtual patient that hears samples, and the virtual rig around it."""
