spool_sources = files('line.c', 'spool.c')
