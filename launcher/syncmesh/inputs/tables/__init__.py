"""Readers of tables as spreadsheets and people save them."""
