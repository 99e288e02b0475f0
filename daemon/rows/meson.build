rows_sources = files()
