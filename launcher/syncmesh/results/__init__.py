"""The `Result`, and its terminal, file and HTML forms."""
