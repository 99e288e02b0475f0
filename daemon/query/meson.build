query_sources = files(
  'fields.c',
  'filter.c',
  'fold.c',
  'order.c',
  'query.c',
  'recipe.c',
  'relevance.c',
  'where.c',
)
