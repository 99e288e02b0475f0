query_sources = files(
  'advice.c',
  'decimal.c',
  'fields.c',
  'filter.c',
  'fold.c',
  'order.c',
  'query.c',
  'recipe.c',
  'relevance.c',
  'where.c',
)
