query_sources = files('fields.c', 'filter.c', 'order.c', 'query.c', 'where.c')
