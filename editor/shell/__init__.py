"""The application around the documents: the window, its tabs, menus and actions."""
