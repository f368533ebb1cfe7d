"""The computation: no network, disk or clock."""
