"""The network model, its file readers and its generators."""
