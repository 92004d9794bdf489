"""The YAML topology file: its syntax, its schema, its reader and its writer."""
