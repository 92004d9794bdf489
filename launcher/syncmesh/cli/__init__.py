"""The `syncmesh` command."""
