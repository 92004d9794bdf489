"""The Linux side of a network with boards. The exchange itself is `syncmesh_micro`."""
