walk_sources = files('path.c', 'strings.c', 'walk.c')
