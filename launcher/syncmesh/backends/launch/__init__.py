"""Starting and watching agent processes on hosts: what the local, ssh and ray backends share."""
