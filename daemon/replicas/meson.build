replicas_sources = files('change_table.c')
