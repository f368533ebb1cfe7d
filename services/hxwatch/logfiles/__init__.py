"""Reading rig files and loggers' files as people save them."""
