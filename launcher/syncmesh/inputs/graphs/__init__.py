"""Readers of graph formats: GraphML, GML, g2o and NetworkX."""
