"""Nets and graphs as pictures: their geometry, automatic layout, SVG and DOT."""
