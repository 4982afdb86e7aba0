"""From map files to a mesh in kilometres, and from map data to values at its nodes."""
