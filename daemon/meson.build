subdir('host')
subdir('rows')
subdir('query')
