"""The desktop: the menu, the Repair a Series dialog, map layers and the inspector."""
