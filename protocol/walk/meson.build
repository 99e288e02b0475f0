walk_sources = files()
