"""Where live measurements come from."""
