"""The rig model: a rig file's text in, channels and a kind's equations out."""
