"""The service beside the rig: reads sources, spools samples and delivers them."""
